"""The region that each solution set dominates, for two and three objectives.

Solution sets are `[N, points, m]` and finite. The region is given by its volume `[N]` and its
corners, one `[N, corners]` tensor per objective: a point inside the reference box adds volume if
and only if it is below some corner in every objective.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

Reference = Sequence[float]


def staircase(f: Tensor, reference: Reference) -> tuple[Tensor, list[Tensor]]:
    """The hypervolume and the corners."""
    if len(reference) == 2:
        right, top, _ = steps(f, reference)
        return torch.linalg.vecdot(right.diff(), reference[1] - top[:, 1:]), [right, top]
    right, top, ceiling, _ = _layers(f, reference)
    volume = torch.linalg.vecdot(ceiling.diff(), _areas(right, top, reference)[:, 1:])
    return volume, _outer_corners(right, top, ceiling)


def steps(f: Tensor, reference: Reference) -> tuple[Tensor, Tensor, Tensor]:
    """Two objectives: the corners' coordinates, `[N, points + 1]` each, and the points' order.

    A dominated point adds a corner that lies on an edge, and so changes nothing.
    """
    first, second = f.unbind(-1)
    first, order = first.sort()
    right = pad(first, (0, 1), value=reference[0]).clamp_max_(reference[0])
    top = pad(second.gather(1, order), (1, 0), value=reference[1]).cummin(1).values
    return right, top, order


def exposed_faces(f: Tensor, reference: Reference) -> Tensor:
    """`[N, points, m]`: how fast the hypervolume grows as each coordinate falls.

    Points that are off the front must have been moved to the reference point.
    """
    if len(reference) == 2:
        right, top, order = steps(f, reference)
        return in_input_order(torch.stack([top.diff().neg_(), right.diff()], -1), order)
    faces = []
    for shift in (2, 1, 0):  # brings objective 0, 1, 2 to the last place
        turned = [reference[axis - shift] for axis in range(3)]
        right, top, _, order = _layers(f.roll(shift, -1), turned)
        gains = _areas(right, top, turned).diff()
        faces.append(gains.scatter(1, order, gains))
    return torch.stack(faces, -1)


def in_input_order(values: Tensor, order: Tensor) -> Tensor:
    """Undo the sorting of `[N, points, m]`."""
    return values.scatter(1, order.unsqueeze(-1).expand_as(values), values)


def _layers(f: Tensor, reference: Reference) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The staircases, in the first two objectives, of the k points lowest in the third.

    Returns `right` of `[N, p + 1]`, `top` of `[N, k = 0..p, p + 1]`, the level at which each
    layer ends, `[N, p + 1]`, and the order of the points in the third objective.
    """
    third, order = f[..., 2].sort()
    first, rank = f[..., 0].gather(1, order).sort()
    second = f[..., 1].gather(1, order).gather(1, rank)
    layer = torch.arange(f.shape[1] + 1, device=f.device).unsqueeze(-1)
    present = torch.where(rank.unsqueeze(1) < layer, second.unsqueeze(1), reference[1])
    top = pad(present, (1, 0), value=reference[1]).cummin(2).values
    right = pad(first, (0, 1), value=reference[0]).clamp_max_(reference[0])
    ceiling = pad(third, (0, 1), value=reference[2]).clamp_max_(reference[2])
    return right, top, ceiling, order


def _areas(right: Tensor, top: Tensor, reference: Reference) -> Tensor:
    return torch.linalg.vecdot(right.diff().unsqueeze(1), reference[1] - top[..., 1:])


def _outer_corners(right: Tensor, top: Tensor, ceiling: Tensor) -> list[Tensor]:
    """Of the (p + 1)² cells, at most 2p + 1 stand above both of the cells behind them."""
    side = right.shape[1]
    outer = torch.ones_like(top, dtype=torch.bool)
    outer[:, :-1] &= top[:, 1:] < top[:, :-1]
    outer[:, :, :-1] &= top[:, :, 1:] < top[:, :, :-1]
    cells = outer.flatten(1).to(torch.uint8).topk(2 * side - 1, sorted=False).indices
    return [
        right.gather(1, cells % side),
        top.flatten(1).gather(1, cells),
        ceiling.gather(1, cells // side),
    ]
