"""The Jacobians and Hessians of like terms, from their values at nearby points."""

import torch
from torch import Tensor


class Stencil:
    """Each variable moves to a `near` and to a `far` value, and each pair to their near ones.

    All three tensors are `[s, k]`. Without `far`, the differences are one-sided.
    """

    def __init__(self, v: Tensor, near: Tensor, far: Tensor | None, *, pairs: bool) -> None:
        self._v, self._near, self._far, k = v, near, far, v.shape[1]
        alone = torch.arange(k, device=v.device).repeat(1 + (far is not None)).expand(2, -1)
        self._pairs = torch.triu_indices(k * pairs, k * pairs, 1, device=v.device)
        # The variables that each row moves.
        self._moved = torch.cat([alone.new_full((2, 1), -1), alone, self._pairs], 1)

    def __len__(self) -> int:
        return self._moved.shape[1]

    def points(self, start: int, stop: int) -> Tensor:
        """`[n, s, k]`, these rows. The first is `v` itself."""
        v, k = self._v, self._v.shape[1]
        places = torch.arange(k, device=v.device)
        moves = (self._moved[:, start:stop, None, None] == places).any(0)
        if self._far is None:
            return self._near.where(moves, v)
        rows = torch.arange(len(self), device=v.device)[start:stop, None, None]
        return self._far.where((rows > k) & (rows <= 2 * k), self._near).where(moves, v)

    def blocks(self, values: Tensor, weights: Tensor | None) -> list[Tensor]:
        """As `blocks_by_autograd`, from the `[rows, s, b]` values. NaN has no slope."""
        k, rises = self._v.shape[1], (values[1:] - values[0]).movedim(0, 2)  # [s, b, rows]
        a = (self._near - self._v).unsqueeze(1)
        slopes, hessian = rises[..., :k] / a, a[:, :0]
        if self._far is not None:  # the parabola through three values
            b = (self._far - self._v).unsqueeze(1)
            other = rises[..., k : 2 * k] / b
            bends = (slopes - other) / (a - b)
            slopes = (slopes - a * bends).where(
                bends.isfinite(), slopes.where(slopes.isfinite(), other)
            )
        if weights is not None:
            first, second = self._pairs
            cross = rises[..., 2 * k :] - rises[..., first] - rises[..., second]
            cross = (cross / (a[..., first] * a[..., second]) * weights.unsqueeze(2)).sum(1)
            hessian = (2 * bends * weights.unsqueeze(2)).sum(1).diag_embed()
            hessian[:, first, second] = hessian[:, second, first] = cross
        return [values[0], slopes.nan_to_num_(0, 0, 0), hessian]


def sides(x: Tensor, h: Tensor, lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
    """The near and far values: on both sides if there is room, and else on the roomier one."""
    up, down = upper - x, x - lower
    is_central = up.minimum(down) >= h
    step = h.minimum(up.maximum(down) / 2).copysign(up - down).where(~is_central, h)
    return (x + step).clamp(lower, upper), (x + (-h).where(is_central, 2 * step)).clamp(
        lower, upper
    )
