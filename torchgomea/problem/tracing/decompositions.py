"""Operators restated in those that have rules. Torch's own table takes a second to import."""

from collections.abc import Callable
from functools import reduce
from math import inf, pi, prod
from typing import Any

import torch
from torch import Tensor

from torchgomea.problem.tracing.graph import Graph
from torchgomea.problem.tracing.step import Step

_SHORT = 16  # entries, of which a product, a variance or the like stays within a term

Decomposition = Callable[[Step, Graph], Any]


def _rows(step: Step) -> Tensor:
    """`[results, length]`, of a reduction."""
    x, axes = step["self"], step.axes()
    moved: Tensor = x.movedim(axes, list(range(-len(axes), 0)))
    return moved.reshape(-1, prod(x.shape[axis] for axis in axes))


def _norm(step: Step, _: Graph) -> Any:
    if (power := step["ord"]) == 2:
        return NotImplemented
    sizes = _rows(step).abs()
    if abs(power) == inf:
        return sizes.amax(1) if power > 0 else sizes.amin(1)
    return sizes.pow(power).sum(1).pow(1 / power) if power else sizes.sign().sum(1)


def _distances(step: Step, graph: Graph) -> Tensor:
    a, b = step["x1"].unsqueeze(-2), step["x2"].unsqueeze(-3)
    graph.afford(prod(torch.broadcast_tensors(a, b)[0].shape))
    return (a - b).norm(step.arguments.get("p", 2), -1)


def _pair_distances(step: Step, graph: Graph) -> Tensor:
    points = step["self"]
    graph.afford(points.numel() * len(points))
    first, second = torch.triu_indices(len(points), len(points), 1, device=points.device)
    return (points[first] - points[second]).norm(step["p"], -1)


def _product(step: Step, _: Graph) -> Tensor:
    """A long one is a sum of logarithms, with the sign from a count of negative factors."""
    if (rows := _rows(step)).shape[1] <= _SHORT:
        return reduce(torch.mul, rows.unbind(1))
    return rows.abs().log().sum(1).exp() * (pi * (rows < 0).to(rows.dtype).sum(1)).cos()


def _variance(step: Step, _: Graph) -> Any:
    rows, correction = _rows(step), 1 if step["correction"] is None else step["correction"]
    length, mean = rows.shape[1], rows.mean(1)
    if length <= _SHORT:
        squares = (rows - mean[:, None]).square().sum(1)
    else:  # two sums, since a term cannot read the mean
        squares = (rows.square().sum(1) - length * mean.square()).relu()
    spread = squares / (length - correction)
    spread = spread.sqrt() if "std" in step.name else spread
    return (spread, mean) if "mean" in step.name else spread


def _log_sum_exp(x: Tensor, dim: int) -> Tensor:
    greatest = x.amax(dim, keepdim=True)
    if x.shape[dim] > _SHORT:  # a term cannot read it, so it stays what it is at this point
        greatest = x.new_tensor(greatest.nan_to_num(0, 0, 0).tolist())
    return greatest + (x - greatest).exp().sum(dim, keepdim=True).log()


def _running_sum(step: Step, _: Graph) -> Any:
    x = step["self"].movedim(step["dim"], -1)
    if x.shape[-1] > _SHORT or not x.is_floating_point():
        return NotImplemented
    return (x @ x.new_ones(x.shape[-1], x.shape[-1]).triu()).movedim(-1, step["dim"])


def _normalised(step: Step, _: Graph) -> Any:
    if step["training"]:
        return NotImplemented
    x = (step["input"].movedim(1, -1) - step["running_mean"]) / (
        step["running_var"] + step["eps"]
    ).sqrt()
    x = x if step["weight"] is None else x * step["weight"]
    return (x if step["bias"] is None else x + step["bias"]).movedim(-1, 1)


def _log_softmax(step: Step, _: Graph) -> Tensor:
    x: Tensor = step["self"]
    return x - _log_sum_exp(x, step["dim"])


def _loss(of: Callable[[Step], Tensor]) -> Decomposition:
    def decomposed(step: Step, _: Graph) -> Tensor:
        losses = of(step) if step["weight"] is None else of(step) * step["weight"]
        return (losses, losses.mean(), losses.sum())[step["reduction"]]

    return decomposed


def _huber(step: Step, width: float) -> Tensor:
    error: Tensor = (step["self"] - step["target"]).abs()
    inner = error.clamp(max=width)
    return error if not width else inner * (error - inner / 2) / width


def _log_sigmoid(x: Tensor) -> Tensor:
    return -torch.nn.functional.softplus(-x, threshold=40)


def _logit_loss(step: Step) -> Tensor:
    x, y = step["self"], step["target"]
    weight = 1 if step["pos_weight"] is None else 1 + (step["pos_weight"] - 1) * y
    return torch.sub((1 - y) * x, weight * _log_sigmoid(x))


def _cross_entropy(step: Step) -> Tensor:
    p, y = step["self"], step["target"]
    return torch.sub((y - 1) * (-p).log1p().clamp_min(-100), y * p.log().clamp_min(-100))


def _negative_log_likelihood(step: Step, _: Graph) -> Any:
    x, target = step["self"], step["target"]
    axis, counts = int(x.ndim > 1), target != step["ignore_index"]
    target, weights = target * counts, counts.to(x.dtype)
    weights = weights if step["weight"] is None else weights * step["weight"][target]
    losses = -x.gather(axis, target.unsqueeze(axis)).squeeze(axis) * weights
    return (losses, losses.sum() / weights.sum(), losses.sum())[step["reduction"]]


def _cross(step: Step, _: Graph) -> Tensor:
    a, b, dim = step["self"], step["other"], step["dim"]
    return torch.sub(a.roll(-1, dim) * b.roll(1, dim), a.roll(1, dim) * b.roll(-1, dim))


def _affine(step: Step, _: Graph) -> Any:
    a, b = (value for value in list(step.arguments.values())[1:3])
    product = a @ b if b.ndim > 1 else (a @ b[:, None])[:, 0]
    product = product if step["alpha"] == 1 else step["alpha"] * product
    return product + step["beta"] * step["self"] if step["beta"] else product


def _scaled(step: Step, _: Graph) -> Any:
    a, b, alpha = step["self"], step["other"], step["alpha"]
    if step.name == "rsub":
        return torch.sub(b, a if alpha == 1 else alpha * a)
    return NotImplemented if alpha == 1 else a + (alpha if step.name == "add" else -alpha) * b


def _triangular_solve(step: Step, _: Graph) -> Any:
    """By a constant matrix, each right-hand side is on its own."""
    if step.depends("self"):
        return NotImplemented
    matrix, sides = step["self"], step["B"]
    identity = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    inverse = step.run(step.arguments | {"B": identity})
    return inverse @ sides if step["left"] else sides @ inverse


def _resize(step: Step, _: Graph) -> Any:
    """It is linear along each axis, by the matrix that it makes of the identity."""
    x, sizes = step["self"], step["output_size"]
    scales = [key for key in step.arguments if key.startswith("scale")]
    for place, size in enumerate(sizes):
        axis, length = place - len(sizes), x.shape[place - len(sizes)]
        shape, alone = [1] * len(sizes), [1] * len(sizes)
        shape[place], alone[place] = length, size
        identity = torch.eye(length, dtype=x.dtype, device=x.device).view(length, 1, *shape)
        others = dict.fromkeys(key for at, key in enumerate(scales) if at != place)
        matrix = step.run(step.arguments | others | {"self": identity, "output_size": alone})
        x = (x.movedim(axis, -1) @ matrix.view(length, size)).movedim(-1, axis)
    return x


def _look_up(step: Step, _: Graph) -> Any:
    """In a constant table, at places that depend on x."""
    table = step["self"]
    if step.depends("self"):
        return NotImplemented
    if step.name == "gather":
        places = torch.arange(table.numel(), device=table.device).view(table.shape)
        firsts = places.gather(step["dim"], torch.zeros_like(step["index"]))
        return table.take(firsts + step["index"] * places.stride(step["dim"]))
    indices, places = step["indices"], table.new_zeros((), dtype=torch.int64)
    if any(index is None or index.dtype == torch.bool for index in indices):
        return NotImplemented
    for index, size in zip(indices, table.shape, strict=False):
        places = places * size + index % size
    rest = prod(table.shape[len(indices) :])
    return table.take((places * rest)[..., None] + torch.arange(rest, device=table.device))


DECOMPOSITIONS: dict[str, Decomposition] = {
    **dict.fromkeys(("add", "sub", "rsub"), _scaled),
    **dict.fromkeys(("addmm", "addmv", "baddbmm", "_sparse_addmm"), _affine),
    "mv": lambda step, _: step["self"] @ step["vec"][:, None],
    "dot": lambda step, _: (step["self"] * step["tensor"]).sum(),
    "trace": lambda step, _: step["self"].diagonal().sum(),
    "linalg_solve_triangular": _triangular_solve,
    "floor_divide": lambda step, _: step["self"].div(step["other"], rounding_mode="floor"),
    "linalg_cross": _cross,
    "linalg_vector_norm": _norm,
    **dict.fromkeys(("_cdist_forward", "_euclidean_dist"), _distances),
    "_pdist_forward": _pair_distances,
    "prod": _product,
    "nansum": lambda step, _: _rows(step).nan_to_num(0, inf, -inf).sum(1),
    **dict.fromkeys(("var", "std", "var_mean", "std_mean"), _variance),
    "logsumexp": lambda step, _: _log_sum_exp(_rows(step), 1),
    "_log_softmax": _log_softmax,
    "_softmax": lambda step, graph: _log_softmax(step, graph).exp(),
    "log_sigmoid_forward": lambda step, _: _log_sigmoid(step["self"]),
    "mse_loss": _loss(lambda step: (step["self"] - step["target"]).square()),
    "huber_loss": _loss(lambda step: step["delta"] * _huber(step, step["delta"])),
    "smooth_l1_loss": _loss(lambda step: _huber(step, step["beta"])),
    "soft_margin_loss": _loss(lambda step: -_log_sigmoid(step["self"] * step["target"])),
    "binary_cross_entropy": _loss(_cross_entropy),
    "binary_cross_entropy_with_logits": _loss(_logit_loss),
    **dict.fromkeys(("nll_loss_forward", "nll_loss2d_forward"), _negative_log_likelihood),
    **dict.fromkeys(("upsample_linear1d", "upsample_bilinear2d", "upsample_bicubic2d"), _resize),
    **dict.fromkeys(("upsample_trilinear3d", "_adaptive_avg_pool2d"), _resize),
    **dict.fromkeys(("index", "gather"), _look_up),
    "cumsum": _running_sum,
    **dict.fromkeys(("native_batch_norm", "_native_batch_norm_legit_no_training"), _normalised),
}
