"""How residuals become a value."""

from dataclasses import dataclass
from math import inf, prod
from typing import Any, Literal, get_args

import torch
from torch import Tensor

from torchgomea.base.arguments import one_of, real_number
from torchgomea.problem.outputs import tensor_like

LossName = Literal["squares", "huber", "cauchy"]


@dataclass(frozen=True)
class Loss:
    """A function of a residual's squared length, which it equals for short residuals."""

    name: LossName
    scale: float = 1.0

    def __call__(self, residuals: Tensor) -> Tensor:
        """`[...]`, of `[..., b]`."""
        squares, bend = residuals.square(), self.scale**2
        squares = squares.squeeze(-1) if squares.shape[-1] == 1 else squares.sum(-1)
        if self.name == "huber":
            line = 2 * self.scale * squares.clamp_min(bend).sqrt() - bend
            return torch.where(squares <= bend, squares, line)
        return squares if self.name == "squares" else bend * (squares / bend).log1p()

    def slopes(self, squares: Any) -> tuple[Any, Any]:
        """Its first and second derivatives by these squared lengths, as tensors or arrays."""
        bend = self.scale**2
        if self.name == "huber":
            first = (bend / (outside := squares.clip(bend))) ** 0.5
            return first, -first / (2 * outside) * (squares > bend)
        if self.name == "cauchy":
            return (first := 1 / (1 + squares / bend)), -(first**2) / bend
        return 0 * squares + 1, 0 * squares


def read_loss(name: LossName | None, scale: float | None) -> Loss | None:
    if name is not None:
        one_of("loss", name, get_args(LossName))
    if scale is None:
        return name and Loss(name)
    if name is None or name == "squares":
        raise ValueError(f'loss_scale is for the losses "huber" and "cauchy", but loss is {name!r}')
    if not 0 < (number := real_number("loss_scale", scale)) < inf:
        raise ValueError(f"loss_scale must be finite and above 0, not {scale!r}")
    return Loss(name, number)


def read_residuals(returned: Any, x: Tensor, earlier: tuple[int, ...]) -> Tensor:
    """`[..., r, b]`, from what a function returned for `x` of `[..., dim]`.

    They must have the `earlier` shape, if there is one, or else mark a failed point.
    """
    batch = x.shape[:-1]
    expected = f"expected residuals of shape [{''.join(f'{n}, ' for n in batch)}r]"
    if returned is None or (batch and isinstance(returned, tuple)):
        raise ValueError(f"fn returned {type(returned).__name__}; with a loss, {expected}")
    residuals = tensor_like(returned, x)
    own = residuals.shape[len(batch) :]
    if residuals.shape[: len(batch)] != batch or len(own) > 2 or 0 in own:
        advice = "; for a function of one point, pass batched=False" * bool(batch)
        raise ValueError(f"fn returned shape {list(residuals.shape)}; {expected}{advice}")
    if (shape := (*own, 1, 1)[:2]) == earlier or not earlier:
        return residuals.reshape(*batch, *shape)
    if residuals.isfinite().any():
        raise ValueError(f"fn returned {own.numel()} residuals, and earlier {prod(earlier)}")
    return x.new_full((*batch, *earlier), torch.nan)
