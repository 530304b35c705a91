"""The gradients of a batch's merits, on the device."""

from math import inf

import torch
from torch import Tensor

from torchgomea.descent.differences import finest_nudges
from torchgomea.descent.parts import Derivatives
from torchgomea.descent.rows import Rows
from torchgomea.descent.sources import usable
from torchgomea.search.requests import Answer, Points, Steps


class Iterates(Rows):
    """`x` and `gradient` of `[n, dim]`, their outputs, and their `[n]` merits."""

    saved = ("x", "outputs", "value", "gradient")

    def __init__(self, x: Tensor, outputs: Answer, value: Tensor) -> None:
        self.x, self.outputs, self.value = x, outputs, value
        self.gradient = x[:, :0]  # until it is known
        # Of a trial: the merit's derivatives by the outputs, and the rows that moved, unless all.
        self.weights: list[Tensor] = []
        self.moved: Tensor | None = None

    @property
    def g(self) -> Tensor | None:
        return self.outputs[1] if len(self.outputs) > 1 else None

    def where(self, rows: Tensor, other: "Iterates") -> "Iterates":
        """This trial in the `[n]` rows, and the other's points in the rest."""
        pairs = zip([self.x, *self.outputs], [other.x, *other.outputs], strict=True)
        x, *outputs = [new.where(rows[:, None], old) for new, old in pairs]
        merged = Iterates(x, outputs, self.value.where(rows, other.value))
        merged.gradient, merged.weights, merged.moved = self.gradient, self.weights, rows
        return merged


class MeritGradients(Derivatives[Iterates], Rows):
    @property
    def is_dear(self) -> bool:
        """Whether a trial costs far less than a gradient, so that steps are worth getting right."""
        return self.source.kind == "differences"

    def is_masked(self, batch: Iterates) -> bool:
        """Whether steps go on unseen by the host, which then counts no refusals.

        A row alone is watched: each of its refusals would cost it a pair.
        """
        is_exact = self.source.kind == "autograd" and not self.source.has_gaps
        return self.task.prefers_masks and len(batch.x) > 1 and is_exact

    def evaluate(self, x: Tensor) -> Steps[Iterates]:
        """With autograd's own gradient if there is one, which may hold NaN."""
        outputs, gradient = yield from self.source.visit(x, self.merit, self.notice)
        value, weights = self.merit(outputs)
        batch = Iterates(x, outputs, value)
        batch.weights, batch.gradient = weights, batch.gradient if gradient is None else gradient
        return batch

    def afresh(self, x: Tensor, last: Iterates) -> Steps[Iterates]:
        """With gradients, at a start or when the merit has changed."""
        batch = yield from self.evaluate(x)
        valid = batch.value < inf
        if self.source.is_noisy is None and len(row := valid.nonzero()[:1, 0]):
            true = yield from self._true(x[row], [output[row] for output in batch.outputs])
            yield from self.source.prepare(x[row], true)
        batch.gradient = yield from self._filled(last, batch, valid)
        return batch

    def complete(self, here: Iterates, there: Iterates) -> Steps[None]:
        if self.source.is_noisy and self.scales.drowns(here.gradient, here.outputs, there.weights):
            self.stencil = "central"
        if self.is_masked(here):
            there.gradient = usable(there.gradient)
        else:
            there.gradient = yield from self._filled(here, there, there.moved)
        if there.moved is not None:
            there.gradient = there.gradient.where(there.moved[:, None], here.gradient)

    def rescale(self, here: Iterates) -> Steps[None]:
        """Measure the scales where a row alone stands."""
        outputs = yield from self._true(here.x, here.outputs)
        noisy = self.source.kind != "autograd"
        yield from self.own_scales.measure(here.x, outputs, each=self.is_dear, noisy=noisy)

    def _true(self, x: Tensor, outputs: Answer) -> Steps[Answer]:
        return outputs if self.merit.softening is None else (yield Points(x))

    def _filled(self, last: Iterates, batch: Iterates, wanted: Tensor | None) -> Steps[Tensor]:
        """The gradient of the `[n]` wanted rows, by differences where autograd has given none."""
        x, real, gaps, variables = batch.x, self.task.real, None, None
        if batch.gradient.shape[1] and not (gaps := batch.gradient.isnan()).any():
            return usable(batch.gradient)
        wanted = batch.value < inf if wanted is None else wanted
        if gaps is not None:
            gaps &= wanted[:, None] if real is None else wanted[:, None] & real
            wanted, variables = gaps.any(1), gaps.any(0).nonzero()[:, 0]
        found, rows = torch.zeros_like(x), wanted.nonzero()[:, 0]
        if len(rows):
            outputs, weights = [o[rows] for o in batch.outputs], [w[rows] for w in batch.weights]

            def steps(power: float) -> Tensor:
                if self.stencil == "finest":
                    return finest_nudges(self.task, x, last.value, last.gradient)[rows]
                return self.scales.steps(x[rows], outputs, power)

            softening = self.merit.softening and self.merit.softening.of_rows(rows)
            central = self.stencil != "forward"
            found[rows] = yield from self.source.by_differences(
                x[rows], outputs, weights, softening, steps, central=central, variables=variables
            )
        return found if gaps is None else found.where(gaps, usable(batch.gradient))
