"""Gradients from values alone: of whole points, or of a gray box's single terms."""

from collections.abc import Callable, Iterator
from functools import reduce
from math import inf

import torch
from torch import Tensor

from torchgomea.base.indexing import add_to_columns
from torchgomea.descent.softening import Softening
from torchgomea.search.combine_slopes import slopes_by_autograd
from torchgomea.search.requests import AllTerms, Answer, Points, SomeTerms, Steps
from torchgomea.search.task import Task

_NUMBERS_AT_ONCE = 1 << 20  # a bound on the memory of one batch of neighbours
_ROUNDINGS = 1000  # in the finest difference, which then has three digits
MOST_SUMS = 256  # differences through `combine` take time quadratic in the number of sums


def sizes_of(task: Task, x: Tensor) -> Tensor:
    """Like `x`, a guess at each variable's scale: its value, unless that is mostly an offset."""
    low, high = task.init
    width = task.widths()
    extent = width + (x - x.clamp(low, high)).abs_()
    return x.abs().clamp_(width.clamp_max(1), extent.where(low < high, inf))


def nudges(task: Task, x: Tensor, power: float) -> Tensor:
    """Steps like `x`: this `power` of each variable's precision, times its scale."""
    size = sizes_of(task, x)
    return (x.abs() / size).clamp_min_(1).mul_(task.precision).pow_(power).mul_(size)


def real_variables(task: Task) -> Tensor:
    """The indices of those that have slopes."""
    return (
        torch.arange(task.dim, device=task.device)
        if task.real is None
        else task.real.nonzero()[:, 0]
    )


def roomier_side(task: Task, x: Tensor, h: Tensor) -> Tensor:
    """Where each variable moves to for a forward difference: up, or down if it must."""
    downwards = (x + h > task.upper) & (x - task.lower > task.upper - x)
    return task.clip(torch.where(downwards, x - h, x + h))


def weighted(outputs: Answer, weights: list[Tensor]) -> Tensor:
    return reduce(torch.add, map(torch.linalg.vecdot, outputs, weights))


def finest_nudges(task: Task, x: Tensor, value: Tensor, gradient: Tensor) -> Tensor:
    """The shortest steps that the rounding of `x` and of the `[n]` values does not drown.

    Near a stiff or pointed minimum, the usual steps reach across it.
    """
    run = (value.abs() / gradient.square().mean(1).sqrt()).nan_to_num_(inf, inf)[:, None]
    steps = _ROUNDINGS * (nudges(task, x, 1) + task.precision * run)
    return torch.minimum(steps, nudges(task, x, 1 / 3))


def point_differences(
    task: Task,
    x: Tensor,
    outputs: Answer,
    weights: list[Tensor],
    h: Tensor,
    *,
    central: bool,
    variables: Tensor | None = None,
) -> Steps[Tensor]:
    """The gradient of the weighted `outputs` at `x`, for `dim` evaluations a row, or twice that.

    With `variables`, it is 0 along all others.
    """
    sides = [task.clip(x + h), task.clip(x - h)] if central else [roomier_side(task, x, h)]
    real = real_variables(task) if variables is None else variables
    targets = torch.stack(sides, 2)[:, real]  # [n, real variables, sides]
    rises, dim = x.new_empty(targets.numel()), len(real)
    at_once = max(task.least_rows, _NUMBERS_AT_ONCE // task.dim)
    for start in range(0, len(rises), at_once):
        places = torch.arange(start, min(start + at_once, len(rises)), device=x.device)
        rows, moved = places // (dim * len(sides)), real[places[:, None] // len(sides) % dim]
        answer = yield Points(x[rows].scatter_(1, moved, targets.take(places)[:, None]))
        changes = [new - old[rows] for new, old in zip(answer, outputs, strict=True)]
        rises[start : start + at_once] = weighted(changes, [weight[rows] for weight in weights])
    slopes = _slopes(rises.view_as(targets), targets - x[:, real, None])
    return torch.zeros_like(x).index_copy_(1, real, slopes)


def term_differences(
    task: Task, x: Tensor, weights: list[Tensor], h: Tensor, softening: Softening | None = None
) -> Steps[Tensor]:
    """The same gradient from nudging each term in each of its `k` places: `2k + 1` evaluations."""
    on_terms = yield from term_weights(task, x, weights, softening)
    up, down, gradient = task.clip(x + h), task.clip(x - h), torch.zeros_like(x)
    for family, which, index in term_blocks(task, lambda k: len(x) * (2 * k + 1)):
        v = x[:, index]
        # All neighbours of one long term would be a [k, k] matrix.
        at_once = max(1, _NUMBERS_AT_ONCE // v.numel())
        for start in range(0, index.shape[1], at_once):
            places = slice(start, start + at_once)
            moved, k = index[:, places], index[:, places].shape[1]
            targets = torch.stack([up[:, moved], down[:, moved]], -1)  # [n, s, k, 2]
            nudged = v.unsqueeze(1).repeat(1, 2 * k + 1, 1, 1)
            sides = nudged[:, 1:, :, places].unflatten(1, (2, k))
            sides.diagonal(0, 2, 4).copy_(targets.movedim(-1, 1))
            values = yield from evaluate_terms(task, family, which, nudged)
            values = weighted_terms(values, on_terms[family], which)
            rises = (values[:, 1:] - values[:, :1]).unflatten(1, (2, k)).permute(0, 3, 2, 1)
            slopes = _slopes(rises, targets - v[..., places].unsqueeze(-1))
            add_to_columns(gradient, moved.flatten(), slopes.flatten(1))
    return gradient


def term_blocks(task: Task, rows: Callable[[int], int]) -> Iterator[tuple[int, slice, Tensor]]:
    """Runs of terms that fit in a request of `rows(k)` rows: family, terms, `[s, k]` variables."""
    assert task.structure is not None
    for family, terms in enumerate(task.structure.families):
        count, k = terms.variables.shape
        step = max(1, _NUMBERS_AT_ONCE // (rows(k) * (k + terms.data_numbers)))
        step = max(step, task.batch_size // rows(k))
        for start in range(0, count, step):
            which = slice(start, min(start + step, count))
            yield family, which, terms.variables[which].to(task.device)


def evaluate_terms(task: Task, family: int, which: slice, v: Tensor) -> Steps[Tensor]:
    """The `[n, r, s, b]` values of terms at `v` of `[n, r, s, k]`."""
    assert task.structure is not None
    share = v.shape[2] / task.structure.term_count
    [values] = yield SomeTerms([(family, which, v.flatten(0, 1))], share)
    return values.reshape(*v.shape[:3], -1)


def weighted_terms(values: Tensor, weights: Tensor, which: slice) -> Tensor:
    """Those values as `[n, r, s]`, by one family's `term_weights`."""
    own = weights if weights.shape[1] == 1 else weights[:, which]
    return torch.linalg.vecdot(values, own.unsqueeze(1))


def term_weights(
    task: Task, x: Tensor, weights: list[Tensor], softening: Softening | None = None
) -> Steps[list[Tensor]]:
    """For each family, `[n, 1 or terms, b]`: the slopes of the weighted outputs along its terms."""
    box, on_limits = task.structure, []
    assert box is not None
    if box.limits:
        on_limits = box.by_limit(weights[1])
        rest = weights[1].narrow(1, box.local_inequalities, box.combined_constraints)
        weights = [weights[0], rest] if rest.shape[1] else weights[:1]
    if box.combine is None and softening is None:
        return [weights[0].unsqueeze(1)] * len(box.terms) + on_limits
    tables = (yield AllTerms(x))[: len(box.terms)]
    reduce_family = softening or (lambda family, table: box.terms[family].total_of(table))
    totals = list(map(reduce_family, range(len(tables)), tables))
    on_terms = []
    for family, slopes in enumerate(_total_slopes(task, totals, weights)):
        slopes = box.terms[family].for_terms(slopes)
        if softening is not None and box.terms[family].reduce != "sum":
            slopes = slopes * softening.shares(family, tables[family])
        on_terms.append(torch.atleast_3d(slopes))
    return on_terms + on_limits


def _total_slopes(task: Task, totals: list[Tensor], weights: list[Tensor]) -> list[Tensor]:
    """The slopes of the weighted outputs of `combine` along each `[n, ...]` total."""
    parts = [total.reshape(len(total), -1) for total in totals]
    flat, widths = torch.cat(parts, 1), [part.shape[1] for part in parts]
    if sum(widths) > MOST_SUMS:
        found = slopes_by_autograd(task, totals, lambda outputs: [weighted(outputs, weights)])
        return found[0] if found else [torch.zeros_like(total) for total in totals]
    precision = torch.finfo(flat.dtype).eps ** (1 / 3)
    h = flat.abs().clamp_min_(precision).mul_(precision).nan_to_num_(1, 1)
    steps = h.diag_embed()
    nudged = flat.unsqueeze(1) + torch.cat([steps[:, :1] * 0, steps, -steps], 1)
    batch = nudged.shape[:2]
    pieces = zip(nudged.split(widths, 2), totals, strict=True)
    outputs = task.combine([piece.reshape(*batch, *s.shape[1:]) for piece, s in pieces], batch)
    rises = weighted([o[:, 1:] - o[:, :1] for o in outputs], [w.unsqueeze(1) for w in weights])
    slopes = _slopes(rises.unflatten(1, (2, -1)).mT, torch.stack([h, -h], 2)).split(widths, 1)
    return [part.reshape(total.shape) for part, total in zip(slopes, totals, strict=True)]


def _slopes(rises: Tensor, runs: Tensor) -> Tensor:
    """Over the sides on the last axis. A neighbour without a value says nothing of the slope."""
    signs = runs.sign().mul_(rises.isfinite())
    rise, run = (rises.nan_to_num(0, 0, 0) * signs).sum(-1), (runs * signs).sum(-1)
    return (rise / run).nan_to_num_(0, 0, 0)
