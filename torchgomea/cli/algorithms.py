"""Algorithms and their settings, from flags."""

import inspect
from typing import Any

from torchgomea import linkage
from torchgomea.cli.catalogue import ALGORITHMS
from torchgomea.search.algorithm import Algorithm

LINKAGES = {
    "univariate": "Univariate",
    "full": "Full",
    "blocks:SIZE": "Blocks",
    "tree": "Tree",
    "tree:MAX_SIZE": "Tree",
    "fixed-tree": "FixedTree",
    "fixed-tree:MAX_SIZE": "FixedTree",
    "from-terms": "FromTerms",
    "from-evaluations": "FromEvaluations",
    "from-evaluations:MAX_SIZE": "FromEvaluations",
}


def build_algorithm(
    name: str | None, settings: dict[str, Any], objectives: int
) -> Algorithm | None:
    if name is None:
        if not settings:
            return None
        raise ValueError(
            f"the default has no setting {min(settings)}; name an algorithm that does, such as "
            f"--algorithm {'mo-' * (objectives > 1)}rv-gomea"
        )
    kind = ALGORITHMS[name]
    known = inspect.signature(kind).parameters
    if unknown := sorted(settings.keys() - known.keys()):
        raise ValueError(f"{name} has no setting {unknown[0]}; it has {', '.join(known)}")
    if isinstance(settings.get("linkage"), str):
        settings = {**settings, "linkage": _linkage(settings["linkage"])}
    return kind(**settings)


def _linkage(text: str) -> linkage.models.Linkage:
    name, colon, size = text.lower().replace("_", "-").partition(":")
    for form, model in LINKAGES.items():
        if form.partition(":")[:2] == (name, colon) and (not colon or size.isdecimal()):
            return getattr(linkage, model)(*([int(size)] if colon else []))
    raise ValueError(f"--linkage must be one of {', '.join(LINKAGES)}, not {text!r}")
