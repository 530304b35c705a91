"""The rules for products of matrices, convolutions and pools."""

from math import inf
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from torchgomea.base.host import Array, to_host
from torchgomea.problem.tracing.graph import ZERO, Graph, is_constant
from torchgomea.problem.tracing.step import Step


def matrix_product(step: Step, graph: Graph) -> Array:
    a, b = step["self"], step["mat2"]
    if a.ndim == 3 and len(a) == 1:
        a, b = a[0], b[0]
    if a.ndim == 2 and not step.follows(a):
        return _by_constant_matrix(a, step.ids(b).T, graph).T
    if b.ndim == 2 and not step.follows(b):
        return _by_constant_matrix(b.t(), step.ids(a), graph)
    graph.afford(step.results[0].numel() * a.shape[-1])
    rows, columns = step.ids(a)[..., None, :], step.ids(b).swapaxes(-1, -2)[..., None, :, :]
    return _inner_products(rows, columns, graph)


def _by_constant_matrix(matrix: Tensor, vectors: Array, graph: Graph) -> Array:
    """`[c, r]`, of a dense or sparse `[r, k]` and `[c, k]` ids."""
    if matrix.layout == torch.strided:
        graph.afford(int(matrix.count_nonzero()) * len(vectors))
        dense = to_host(matrix)  # NumPy finds them several times sooner
        rows, columns = np.divmod(np.flatnonzero(dense != 0), dense.shape[1])
        values = dense[rows, columns].astype(float)
    else:
        entries = matrix.detach().cpu().to_sparse_coo().coalesce()
        values, (rows, columns) = entries.values().double().numpy(), entries.indices().numpy()
        graph.afford(len(values) * len(vectors))
    lengths = np.tile(np.bincount(rows, minlength=len(matrix)), (len(vectors), 1))
    return graph.fold_runs("sum", vectors[:, columns], lengths, values)


def _inner_products(a: Array, b: Array, graph: Graph) -> Array:
    for factor, ids in ((a, b), (b, a)):
        if is_constant(factor):
            return graph.fold("sum", np.broadcast_arrays(ids, factor)[0], graph.values(factor))
    return graph.fold("sum", graph.product(a, b))


def convolution(step: Step, graph: Graph) -> Array:
    ids, kernel, [result] = step.ids(step["input"]), step.ids(step["weight"]), step.results
    groups, axes = step["groups"], kernel.ndim - 2
    stride, padding, dilation = (
        np.broadcast_to(step[key], axes) for key in ("stride", "padding", "dilation")
    )
    kernel, after = kernel.reshape(groups, -1, *kernel.shape[1:]), np.zeros(axes, int)
    if step["transposed"]:  # which is a plain one, mirrored, of an input with zeros between
        spread = np.full((*ids.shape[:2], *((np.array(ids.shape[2:]) - 1) * stride + 1)), ZERO)
        spread[_every(stride)] = ids
        kernel = np.flip(kernel.swapaxes(1, 2), tuple(range(-axes, 0)))
        padding = dilation * (np.array(kernel.shape[3:]) - 1) - padding
        ids, stride, after = spread, np.ones_like(stride), np.array(step["output_padding"])
    graph.afford(result.numel() * kernel[0, 0].size)
    windows = _windows(ids, kernel.shape[3:], stride, (padding, padding + after), dilation, ZERO)
    windows = np.moveaxis(windows.reshape(len(ids), groups, -1, *windows.shape[2:]), 2, 2 + axes)
    kernel = kernel.reshape(groups, kernel.shape[1], 1, -1)
    sums = _inner_products(
        windows.reshape(len(ids), groups, 1, -1, kernel.shape[-1]), kernel, graph
    )
    if step["bias"] is None:
        return sums
    return graph.pointwise(torch.add, [sums, step.ids(step["bias"]).reshape(groups, -1, 1)])


def pool(step: Step, graph: Graph) -> Array | None:
    if step["ceil_mode"]:
        return None
    axes, is_mean = 2 + ("3d" in step.name), step.name.startswith("avg")
    size, padding = (np.broadcast_to(step[key], axes) for key in ("kernel_size", "padding"))
    stride, dilation = (
        np.broadcast_to(value, axes) for value in (step["stride"] or size, step["dilation"] or 1)
    )
    graph.afford(step.results[0].numel() * int(size.prod()))
    outside = ZERO if is_mean else int(graph.constants(-inf))
    windows = _windows(step.ids(step["self"]), size, stride, (padding, padding), dilation, outside)
    table = windows.reshape(-1, size.prod())
    if not is_mean:
        return graph.fold("max", table)
    ones = torch.ones(step["self"].shape, dtype=torch.float64, device="cpu")
    inside = _windows(ones.numpy(), size, stride, (padding, padding), dilation, 0)
    means = step.run(step.arguments | {"self": ones}).numpy().reshape(-1, 1)
    return graph.fold("sum", table, means / inside.reshape(table.shape).sum(1, keepdims=True))


def _windows(
    ids: Array, size: Any, stride: Any, padding: tuple[Any, Any], dilation: Any, outside: int
) -> Array:
    """`[..., *places, *size]`, over the last axes."""
    lead = ids.ndim - len(size)
    padded = np.pad(
        ids, [(0, 0)] * lead + list(zip(*padding, strict=True)), constant_values=outside
    )
    spans = tuple((np.array(size) - 1) * dilation + 1)
    windows = sliding_window_view(padded, spans, tuple(range(lead, ids.ndim)))
    strided: Array = windows[_every([*stride, *dilation])]
    return strided


def _every(steps: Any) -> Any:
    """An index for the last axes."""
    return ..., *(slice(None, None, step) for step in steps)
