"""What each of torch's operators adds to the graph."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_host
from torchgomea.problem.reductions import Reduction
from torchgomea.problem.tracing.calls import Call, RowByRow, Sample, root
from torchgomea.problem.tracing.graph import (
    SHIFT,
    ZERO,
    Graph,
    Obstacle,
    operations_in,
    positions_of,
)
from torchgomea.problem.tracing.stencils import convolution, matrix_product, pool
from torchgomea.problem.tracing.step import MOVES, Step, has_kernel

_MOVING = ("reflection_pad", "replication_pad", "upsample_nearest", "_upsample_nearest")
_PLACES = ("index", "indices", "mask", "condition")  # the arguments of a move that say where
_ALSO_POINTWISE = frozenset(
    """celu elu gelu hardshrink hardsigmoid hardswish hardtanh leaky_relu masked_fill
    mish softplus softshrink threshold""".split()  # noqa: SIM905
)
_TABLES = {"take": "self", "bucketize": "boundaries", "searchsorted": "sorted_sequence"}
_ARITHMETIC = {name: getattr(torch, name) for name in ("add", "sub", "div", "neg")}
_FOLDS: dict[str, Reduction] = {
    **dict.fromkeys(("sum", "mean", "add"), "sum"),
    **dict.fromkeys(("amax", "max", "any"), "max"),
    **dict.fromkeys(("amin", "min", "all"), "min"),
}
_ALONG_AN_AXIS = frozenset(
    """argmax argmin cummax cummin cumprod cumsum kthvalue logcumsumexp median sort
    topk""".split()  # noqa: SIM905
)


def apply_rule(step: Step, graph: Graph) -> list[Array]:
    """The ids of its first results. The others are unknown."""
    name = step.name
    if step.func.namespace != "aten":
        raise Obstacle(f"{graph.call} is not one of torch's own operators")
    is_fixed = name in MOVES and not step.depends(*_PLACES)
    if torch.Tag.dynamic_output_shape in step.func.tags and not is_fixed:
        raise Obstacle(f"{graph.call} picks elements by their values")
    if name in ("copy", "_to_copy", "fill", "zero"):
        return [_copy(step, graph)]
    if not step.depends(*_PLACES):
        if name in _SCATTERS and (step["accumulate"] or step["reduce"] or "add" in name):
            return [_scatter(step, graph)]
        if name in MOVES or name.startswith(_MOVING):
            return [_move(step, graph)]
    if name in _FOLDS and "other" not in step.arguments:
        return [_reduction(step, graph)]
    if name in _RULES and (ids := _RULES[name](step, graph)) is not None:
        return [ids]
    is_lookup = name in _TABLES and not step.depends(_TABLES[name])
    if torch.Tag.pointwise in step.func.tags or name in _ALSO_POINTWISE or is_lookup:
        return [_pointwise(step, graph)]
    return _block(step, graph)


def _copy(step: Step, graph: Graph) -> Array:
    source, [result] = step.arguments.get("src", step.arguments.get("value", 0)), step.results
    source = step["self"] if step.name == "_to_copy" else source
    ids = step.ids(source) if isinstance(source, Tensor) else graph.constants(source)
    if not result.is_floating_point() and result.dtype != getattr(source, "dtype", None):
        ids = (
            graph.pointwise(torch.trunc, [ids])
            if result.dtype != torch.bool
            else _truth(ids, graph)
        )
    return np.broadcast_to(ids, result.shape)


def _truth(ids: Array, graph: Graph) -> Array:
    return graph.pointwise(torch.abs, [graph.pointwise(torch.sign, [ids])])


def _move(step: Step, graph: Graph) -> Array:
    """It moves ids as it would numbers."""
    arguments = {name: _as_ids(name, value, step, graph) for name, value in step.arguments.items()}
    ids: Tensor = step.run(arguments)
    return ids.numpy().astype(np.int64)


def _as_ids(name: str, value: Any, step: Step, graph: Graph) -> Any:
    if isinstance(value, list | tuple):
        return [_as_ids(name, each, step, graph) for each in value]
    if not isinstance(value, Tensor):
        return float(graph.constants(value)) if name == "value" else value
    return value.cpu() if name in _PLACES else torch.from_numpy(step.ids(value).astype(float))


def _pointwise(step: Step, graph: Graph) -> Array:
    name, result, table = step.name, step.results[0], _TABLES.get(step.name)
    shared = () if table is None else (step[table].detach().to("cpu", torch.float64, copy=True),)
    is_plain = name in (*_ARITHMETIC, "mul") and not step["rounding_mode"]
    if is_plain := is_plain and result.dtype != torch.bool:
        # Python's numbers become constants, since they may differ between the passes of a loop.
        operands = [step[key] for key in ("self", "other") if key in step.arguments]
    else:
        operands = [
            v for key, v in step.arguments.items() if isinstance(v, Tensor) and key != table
        ]
    ids = [step.ids(v) if isinstance(v, Tensor) else graph.constants(v) for v in operands]

    def made(ids: list[Array]) -> Array:
        if not is_plain:
            return graph.pointwise(Call.of(name, step.overload, step.arguments, table), ids, shared)
        return graph.product(*ids) if name == "mul" else graph.pointwise(_ARITHMETIC[name], ids)

    if not result.numel() or any(int(each.min()) >> SHIFT for each in ids):
        return made(ids) if result.numel() else np.zeros(result.shape, np.int64)
    # What is made of constants alone is one, and so no term.
    ids = list(np.broadcast_arrays(*ids))
    varies = np.asarray(np.logical_or.reduce([each >> SHIFT > 0 for each in ids]))
    found = np.empty(result.shape, np.int64)
    found[~varies] = graph.constants(to_host(result.detach().double())[~varies])
    if varies.any():
        found[varies] = made([each[varies] for each in ids])
    return found


def _reduction(step: Step, graph: Graph) -> Array:
    ids, axes = step.ids(step["self"]), step.axes()
    ids = _truth(ids, graph) if step.name in ("any", "all") else ids
    if step.name == "linalg_vector_norm":
        ids = graph.pointwise(torch.square, [ids])
    length = prod(ids.shape[axis] for axis in axes)
    table = np.moveaxis(ids, axes, range(-len(axes), 0)).reshape(step.results[0].numel(), length)
    if length == 1:
        return table
    return graph.fold(
        _FOLDS.get(step.name, "sum"), table, 1 / length if step.name == "mean" else 1.0
    )


def _length(step: Step, graph: Graph) -> Array:
    return graph.pointwise(root, [_reduction(step, graph)])


def _square_of_length(step: Step, graph: Graph) -> Array | None:
    """Is a plain sum again."""
    if isinstance(step["exponent"], Tensor) or step["exponent"] != 2:
        return None
    numbers = operations_in(ids := step.ids(step["self"]))
    operation = graph.operations[numbers[0]]
    if len(numbers) > 1 or getattr(operation, "function", None) is not root:
        return None
    squares: Array = operation.columns[0].whole[positions_of(ids)]
    return squares


def _scatter(step: Step, graph: Graph) -> Array:
    own, index, dim = step.ids(step["self"]).copy(), step["index"], step["dim"]
    places = torch.arange(own.size, device="cpu").view(own.shape)
    source = step.ids(
        next(step[key] for key in ("values", "source", "src") if step[key] is not None)
    )
    if step.name == "index_put":
        targets = torch.ops.aten.index(
            places, [i if i is None else i.cpu() for i in step["indices"]]
        )
    elif step.name.startswith("index"):
        targets = places.index_select(dim, index.cpu())
    else:
        targets, source = places.gather(dim, index.cpu()), source[tuple(map(slice, index.shape))]
    source = np.broadcast_to(source, targets.shape).reshape(-1)
    touched, groups = np.unique(targets.numpy().reshape(-1), return_inverse=True)
    how, flat = step["reduce"] or "sum", own.reshape(-1)
    weights = np.full(len(source), float(step.arguments.get("alpha", 1)))
    if step["include_self"] is not False:
        kept = np.flatnonzero((flat[touched] != ZERO) | (how not in ("sum", "add")))
        source, groups = np.append(source, flat[touched[kept]]), np.append(groups, kept)
        weights = np.append(weights, np.ones(len(kept)))
    weights = weights / np.bincount(groups)[groups] if how == "mean" else weights
    flat[touched] = graph.fold_groups(_FOLDS[how], source, groups, len(touched), weights)
    return own


def _grid_sample(step: Step, graph: Graph) -> Array | None:
    if step.depends("input"):
        return None
    sample = Sample((step["interpolation_mode"], step["padding_mode"], step["align_corners"]))
    images = step["input"].detach().to("cpu", torch.float64, copy=True)
    return np.array(
        [
            [graph.pointwise(sample, list(np.moveaxis(grid, -1, 0)), (plane,)) for plane in image]
            for image, grid in zip(images, step.ids(step["grid"]), strict=True)
        ]
    )


def _block(step: Step, graph: Graph) -> list[Array]:
    """Any other operator: each result depends on all of its row, matrix or tensor."""
    tensors = [value for value in step.arguments.values() if isinstance(value, Tensor)]
    if step.depends(*(key for key, v in step.arguments.items() if not isinstance(v, Tensor))):
        raise Obstacle(f"{graph.call} picks elements by a mask or index that depends on x")
    ids, arguments = list(map(step.ids, tensors)), dict(step.arguments)
    batch: tuple[int, ...] = ()
    shapes, axis = [result.shape for result in step.results], -1
    if step.name in _ALONG_AN_AXIS and step["dim"] is not None:
        axis, arguments["dim"] = step["dim"], 0
        batch = (ids := [np.moveaxis(ids[0], axis, -1)])[0].shape[:-1]
    elif "linalg" in step.name:
        batch = ids[0].shape[:-2]
        batch *= all(each.shape[: len(batch)] == batch for each in ids)
    count = prod(batch)
    reads = sum(tensor.numel() for tensor in tensors if step.follows(tensor)) // count
    if reads > graph.widest_term:
        raise Obstacle(f"{graph.call} ties too many variables together")
    if not has_kernel(step.func, "FuncTorchBatched"):  # `vmap` would loop, and print warnings
        raise Obstacle(f"{graph.call} has no batched form")
    call = Call.of(step.name, step.overload, arguments)
    function = RowByRow(call, tuple(each.shape[len(batch) :] for each in ids))
    table = np.concatenate([each.reshape(count, -1) for each in ids], 1)
    ends = np.cumsum([prod(shape) // count for shape in shapes])
    made = np.split(graph.block(function, table, int(ends[-1])), ends[:-1], 1)
    return [np.moveaxis(each.reshape(*batch, -1), -1, axis) for each in made]


_SCATTERS = ("index_add", "index_put", "index_reduce", "scatter", "scatter_add", "scatter_reduce")
_RULES: dict[str, Callable[[Step, Graph], Array | None]] = {
    "linalg_vector_norm": _length,
    "pow": _square_of_length,
    "mm": matrix_product,
    "bmm": matrix_product,
    "convolution": convolution,
    **dict.fromkeys(("avg_pool2d", "avg_pool3d"), pool),
    **dict.fromkeys(("max_pool2d_with_indices", "max_pool3d_with_indices"), pool),
    **dict.fromkeys(("grid_sampler_2d", "grid_sampler_3d"), _grid_sample),
}
