"""Which members of a population get the calls of a local method."""

import re
from typing import Any

import numpy as np

from torchgomea.host import Array

_BEST = re.compile(r"best-(?:(?P<count>[1-9]\d*)|(?P<percent>\d+(?:\.\d+)?)%)")


def check_distribution(name: Any) -> None:
    best = _BEST.fullmatch(name) if isinstance(name, str) else None
    if not (0 < float(best["percent"] or 1) <= 100 if best else name in ("all", "random")):
        raise ValueError(
            "distribution must be 'all', 'random', or a count or share of the best such as "
            f"'best-3' or 'best-5%', not {name!r}"
        )


def distribute(
    name: str, calls: int, ranking: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """The distinct targets and how many calls each gets, most first. `ranking` is best first."""
    size = len(ranking)
    if name == "random":
        counts = np.bincount(random.integers(size, size=calls))
        targets = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        return targets, counts[targets]
    targets = np.arange(size)
    if best := _BEST.fullmatch(name):
        targets = ranking[: int(best["count"] or max(1, size * float(best["percent"]) / 100))]
    counts = np.bincount(np.arange(calls) % len(targets))
    return targets[: len(counts)], counts
