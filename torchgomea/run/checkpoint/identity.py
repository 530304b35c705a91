"""Plain data that tells one problem, or one algorithm's settings, from another."""

import dataclasses
import zlib
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.uhv.search import UHVAlgorithm
from torchgomea.base.host import to_host
from torchgomea.linkage.models import Linkage
from torchgomea.problem.graybox import GrayBox, structure_of
from torchgomea.problem.names import Names
from torchgomea.problem.problem import Problem
from torchgomea.search.algorithm import Algorithm


def describe_problem(problem: Problem) -> dict[str, Any]:
    """All that can be known of a problem without calling it. Large parts become checksums."""
    families = problem._families if isinstance(problem, GrayBox) else ()
    structure = structure_of(problem)
    kinds, masks = problem._kinds, []
    if kinds is not None:
        masks = [kinds.integer, kinds.log, kinds.periodic]
        masks += [kinds.categorical] * bool(kinds.categorical.any())
    return {
        "name": None if problem.name is None else str(problem.name),
        "dim": problem.dim,
        "objectives": problem.objectives,
        "constraints": problem.constraints,
        "maximize": list(problem.maximize),
        "noisy": problem.noisy,
        "bounds": [_checksum(problem.lower), _checksum(problem.upper)],
        "terms": [[*terms.variables.shape, _checksum(terms.variables)] for terms in families],
        "data": [_checksum(table) for terms in families for table in terms.data + terms.shared],
        "names": [_orders(problem.names), _orders(problem.objective_names)],
        "equalities": [problem.equalities, problem.equality_tolerance] * bool(problem.equalities),
        "kinds": list(map(_checksum, masks)),
        "reductions": []
        if structure is None or structure.is_plain
        else [
            [terms.reduce, None if terms.groups is None else _checksum(terms.groups)]
            for terms in structure.terms
        ],
    }


def is_reordered(saved: list[list[int]], given: list[list[int]]) -> bool:
    """Whether the described names of variables or objectives are the same, in another order."""
    return any(old[0] == new[0] and old != new for old, new in zip(saved, given, strict=False))


def encode(settings: Any) -> Any:
    """An algorithm, or one of its fields, as data that loads with `weights_only=True`."""
    if dataclasses.is_dataclass(settings):
        names = [field.name for field in dataclasses.fields(settings) if field.init]
        fields = {name: encode(getattr(settings, name)) for name in names}
        return {"class": type(settings).__name__, "fields": fields}
    if isinstance(settings, Tensor):
        return settings.detach().to("cpu", copy=True)
    if isinstance(settings, np.ndarray | np.generic):
        return encode(settings.tolist())
    if isinstance(settings, list | tuple | range):
        return tuple(encode(item) for item in settings)
    if settings is None or type(settings) in (bool, int, float, str):
        return settings
    raise TypeError(f"a checkpoint cannot hold the algorithm setting {settings!r}")


def decode(data: Any) -> Any:
    """The inverse of `encode`. It builds the library's own settings classes and no others."""
    if isinstance(data, tuple):
        return tuple(decode(item) for item in data)
    if not isinstance(data, dict):
        return data
    for module in ("torchgomea.linkage", "torchgomea"):
        kind = getattr(import_module(module), data["class"], None)
        if isinstance(kind, type) and issubclass(kind, Algorithm | Linkage):
            return kind(**{name: decode(value) for name, value in data["fields"].items()})
    raise LookupError(data["class"])


def completed(given: Algorithm, saved: Any) -> Algorithm:
    """The given settings, with the reference point of the encoded ones if they leave it open."""
    if isinstance(given, UHVAlgorithm) and given.reference is None:
        return dataclasses.replace(given, reference=saved["fields"].get("reference"))
    return given


def is_algorithm(saved: Any, given: Algorithm) -> bool:
    """Whether it is the encoded one. A setting that is newer than that must have its default."""
    fields: tuple[dataclasses.Field[Any], ...] = ()
    if dataclasses.is_dataclass(given):
        fields = dataclasses.fields(given)
    newer = [field for field in fields if field.init and field.name not in saved["fields"]]
    return same(saved, encode(given)) and all(getattr(given, f.name) == f.default for f in newer)


def same(saved: Any, given: Any) -> bool:
    """Whether encoded values agree, in the fields that the saved one has."""
    if isinstance(saved, Tensor) and isinstance(given, Tensor):
        return saved.shape == given.shape and torch.allclose(saved, given, 0, 0, equal_nan=True)
    if isinstance(saved, dict) and isinstance(given, dict):
        return all(name in given and same(value, given[name]) for name, value in saved.items())
    if isinstance(saved, tuple) and isinstance(given, tuple):
        return len(saved) == len(given) and all(map(same, saved, given))
    return not isinstance(saved, Tensor) and not isinstance(given, Tensor) and saved == given


def spell(data: Any) -> str:
    """Encoded settings as a user would write them, long values left out."""
    if isinstance(data, dict):
        fields = ", ".join(f"{name}={spell(value)}" for name, value in data["fields"].items())
        return f"{data['class']}({fields})"
    return "..." if isinstance(data, Tensor) or len(text := repr(data)) > 60 else text


def _orders(names: Names) -> list[int]:
    return [zlib.crc32(ascii(order(names or ())).encode()) for order in (sorted, list)]


def _checksum(values: Tensor) -> int:
    values = values.detach().cpu()
    values = (
        values.to_sparse_coo().coalesce().values() if values.layout != torch.strided else values
    )
    flat = torch.empty(values.shape, dtype=values.dtype, device="cpu").copy_(values).view(-1)
    return zlib.crc32(to_host(flat.view(torch.uint8)).data)
