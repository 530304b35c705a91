"""A gray box's `combine` as one more term, whose variables are the totals."""

from contextlib import suppress
from math import prod

import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.modes import differentiating
from torchgomea.base.state import Stateful
from torchgomea.descent.newton.stencil import Stencil
from torchgomea.descent.newton.terms import NARROW, Blocks
from torchgomea.problem.autograd import NotDifferentiableError
from torchgomea.problem.blocks import Order, blocks_by_autograd
from torchgomea.search.task import Task


class Combination(Stateful):
    """It is called directly, since that is not an evaluation."""

    saved = ("shapes",)

    def __init__(self, task: Task) -> None:
        self._task = task
        self.shapes: list[list[int]] = []  # of the totals

    def __len__(self) -> int:
        return sum(map(prod, self.shapes))

    def outputs(self, totals: Array) -> Array:
        """`f` and then its own `g`."""
        with torch.inference_mode(False):
            return to_host(self._call(self._on_device(totals)[None]))[0, 0].astype(float)

    def blocks(self, totals: Array, weights: Array, *, second: bool) -> Blocks:
        """For `[1, outputs]` weights."""
        task, v, own, found = self._task, self._on_device(totals), self._on_device(weights[0]), []
        with torch.inference_mode(False):
            if task.problem.differentiable is not False:
                order = Order(-1, (1, weights.size, len(totals)), False, lambda *_: own)
                with suppress(NotDifferentiableError), differentiating():
                    found = blocks_by_autograd(self._call, v, order)
            if not found:
                share, is_narrow = task.precision**0.25, len(totals) <= NARROW
                h = share * v.abs().clamp_min(share)
                stencil = Stencil(v, v + h, v - h, pairs=is_narrow)
                values = self._call(stencil.points(0, len(stencil))).detach()
                found = stencil.blocks(values, own if is_narrow else None)
        jacobian, hessian = (to_host(t.double().nan_to_num(0, 0, 0)) for t in found[1:])
        return Blocks(jacobian, hessian if hessian.size and second else None)

    def _on_device(self, values: Array) -> Tensor:
        return to_device(values[None], self._task.device, self._task.dtype)

    def _call(self, v: Tensor, _: slice = slice(None)) -> Tensor:
        """From `[n, 1, totals]` to `[n, 1, outputs]`."""
        assert self._task.structure is not None
        parts = zip(v[:, 0].split(list(map(prod, self.shapes)), 1), self.shapes, strict=True)
        totals = [part.reshape(-1, *shape).clone() for part, shape in parts]
        return torch.cat(self._task.structure.combined(totals, (len(v),)), 1).unsqueeze(1)
