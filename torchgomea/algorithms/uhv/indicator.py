"""The uncrowded hypervolume (Ha 2022, eq. 2.1), and its gradient in objective space (eq. 3.6).

That gradient is not the derivative of the UHV value: a dominated point is drawn to the interior of
the front, and does not pull on the front in return.
"""

from typing import Any, Literal, get_args

import torch
from torch import Tensor

from torchgomea.algorithms.uhv import sweep
from torchgomea.algorithms.uhv.staircase import (
    Reference,
    exposed_faces,
    in_input_order,
    staircase,
    steps,
)
from torchgomea.base.arguments import one_of, real_tensor, whole_number
from torchgomea.pareto.indicators import read_reference

_MOST_PAIRED_POINTS = 5_000  # three objectives and the interior boundary pair all points
_PAIRS_AT_ONCE = 1 << 22  # a bound on the memory of one block of distances

Boundary = Literal["full", "interior"]


def uhv(f: Any, reference: Any, *, boundary: Boundary = "full", power: int = 2) -> float | Tensor:
    """The hypervolume, less the mean squared distance of all points to the non-dominated region.

    All objectives are minimised. A solution set that holds a NaN or infinite value scores `-inf`.

    Args:
        f: One solution set `[points, m]`, or many, `[..., points, m]`, of two or three objectives.
        reference: The reference point `[m]`.
        boundary: With "interior", the edges from the ends of the front to the reference do not
            count as a way into the non-dominated region.
        power: Of the distances: 2, or 3. Ha 2022 takes the number of objectives, so that the
            penalty has the unit of the hypervolume.

    Returns:
        A float for one solution set, and a float64 tensor `[...]` for many.

    Raises:
        TypeError: `f` or `reference` does not hold numbers, or `power` is no whole number.
        ValueError: A shape is wrong, `reference` is not finite, `power` is not 2 or 3, or there
            are over 5,000 points with three objectives or the interior boundary.

    Example:
        >>> import torchgomea as tg
        >>> tg.uhv([(1, 5), (3, 3), (5, 1), (6, 5)], reference=(11, 11))
        86.75
    """
    one_of("boundary", boundary, get_args(Boundary))
    power = whole_number("power", power, 2, 3)
    solution_sets = f.detach().double() if isinstance(f, Tensor) else real_tensor("f", f)
    if solution_sets.ndim < 2 or solution_sets.shape[-1] not in (2, 3):
        raise ValueError(
            f"f must have shape [..., points, 2 or 3], not {list(solution_sets.shape)}"
        )
    *batch, points, objectives = solution_sets.shape
    corner = read_reference(reference, objectives).tolist()
    if points > _MOST_PAIRED_POINTS and (objectives, boundary) != (2, "full"):
        raise ValueError(f"f has {points:,} points, above the limit of {_MOST_PAIRED_POINTS:,}")
    values = solution_sets.new_zeros(batch)
    if solution_sets.numel():
        solution_sets = solution_sets.reshape(-1, points, objectives)
        measure = full_uhv if boundary == "full" else interior_uhv
        values = measure(solution_sets.nan_to_num(0, 0, 0), corner, power)
        values = values.masked_fill(~solution_sets.isfinite().flatten(1).all(1), -float("inf"))
    return values.reshape(batch) if batch else float(values)


def full_uhv(f: Tensor, reference: Reference, power: int = 2) -> Tensor:
    """The `[N]` values of finite `[N, points, m]`, with distances to the whole boundary."""
    if f.shape[1] > sweep.MOST_BATCHED_POINTS:
        return sweep.full_uhv(f, reference, power)
    volume, corners = staircase(f, reference)
    return _penalised(volume, f, corners, power)


def interior_uhv(f: Tensor, reference: Reference, power: int = 2) -> Tensor:
    """As `full_uhv`, but the outer edges, from the front's ends to the reference, do not count."""
    on_front, front = _front(f, reference)
    volume, corners = staircase(front, reference)
    squares = _interior_offsets(f, on_front, front, corners).square().sum(2)
    return volume - _raised(squares, power).mean(1)


def uhv_and_weights(f: Tensor, reference: Reference, power: int = 2) -> tuple[Tensor, Tensor]:
    """`full_uhv`, and `[N, points, m]` weights: the gain as each objective value falls."""
    if f.shape[1] > sweep.MOST_BATCHED_POINTS:
        return sweep.uhv_and_weights(f, reference, power)
    if len(reference) == 2:
        # Two short cuts cover most steps of a run: every point is on the front, or none is.
        right, top, order = steps(f, reference)
        widths, heights = right.diff(), top.diff().neg_()
        faces = torch.stack([heights, widths], -1)
        volume = torch.linalg.vecdot(widths, reference[1] - top[:, 1:])
        if faces.all():
            return volume, in_input_order(faces, order)
        if power == 2 and not volume.any():
            offsets = (f - f.new_tensor(reference)).relu_()
            weights = offsets * (2 / f.shape[1])
            return torch.linalg.vecdot(offsets, weights).sum(1).mul_(-0.5), weights
    on_front, front = _front(f, reference)
    if on_front.all():
        faces = exposed_faces(f, reference)
        return torch.linalg.vecdot(faces[..., -1], reference[-1] - f[..., -1]), faces
    volume, corners = staircase(front, reference)
    offsets = _interior_offsets(f, on_front, front, corners)
    if power != 2:
        offsets *= torch.linalg.vector_norm(offsets, dim=2, keepdim=True) ** (power - 2)
    weights = offsets.mul_(power / f.shape[1])
    weights = torch.where(on_front, exposed_faces(front, reference), weights)
    return _penalised(volume, f, corners, power), weights


def nondominated_within(f: Tensor) -> Tensor:
    """`[N, points]`. Of identical points, only the last counts."""
    covered = (f.unsqueeze(2) >= f.unsqueeze(1)).all(3)  # [N, i, j]: j is nowhere worse than i
    return ~(covered > covered.mT.tril()).any(2)


def _front(f: Tensor, reference: Reference) -> tuple[Tensor, Tensor]:
    """Which points are on the front, `[N, points, 1]`; and `f`, the rest at the reference."""
    limit = f.new_tensor(reference)
    on_front = (nondominated_within(f) & (f < limit).all(2)).unsqueeze(2)
    return on_front, torch.where(on_front, f, limit)


def _penalised(volume: Tensor, f: Tensor, corners: list[Tensor], power: int) -> Tensor:
    points = f.shape[1]
    at_once = max(1, _PAIRS_AT_ONCE // max(1, corners[0].numel()))
    for part in (f,) if at_once >= points else f.split(at_once, 1):
        penalties = _raised(_squared_distances(part, corners).amin(2), power)
        volume = volume.sub(penalties.sum(1), alpha=1 / points)
    return volume


def _raised(squares: Tensor, power: int) -> Tensor:
    return squares if power == 2 else squares ** (power / 2)


def _interior_offsets(f: Tensor, on_front: Tensor, front: Tensor, columns: list[Tensor]) -> Tensor:
    """Each point's offset from the nearest of the front's corners, cut to the front's span."""
    size = on_front.sum(1, keepdim=True)
    # Without a front, every point stands at the reference, which is then the only corner.
    nadir = front.masked_fill(on_front < (size > 0), -torch.inf).amax(1, keepdim=True)
    corners = torch.stack(columns, -1).clamp_max_(nadir)
    nearest = _squared_distances(f, list(corners.unbind(-1))).argmin(2, keepdim=True)
    offsets = f - corners.gather(1, nearest.expand_as(f))
    # A front of one point has no interior, and draws the others straight to itself.
    return torch.where(size == 1, offsets, offsets.relu())


def _squared_distances(f: Tensor, corners: list[Tensor]) -> Tensor:
    """`[N, points, corners]`, from each point to the region below each corner."""
    first, *others = [
        (values - corner.unsqueeze(1)).relu_()
        for values, corner in zip(f.unsqueeze(2).unbind(3), corners, strict=True)
    ]
    total = first * first
    for excess in others:
        total.addcmul_(excess, excess)
    return total
