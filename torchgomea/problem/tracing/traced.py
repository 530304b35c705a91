"""The gray box of a traced function, which still has that function to answer to."""

from collections import Counter
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.arguments import Numeric
from torchgomea.base.host import Array, to_device
from torchgomea.base.indexing import take_columns
from torchgomea.problem.autograd import raise_if_out_of_memory
from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.outputs import Outputs
from torchgomea.problem.problem import Problem
from torchgomea.problem.tracing.families import Cut
from torchgomea.problem.tracing.recorder import Recorder

# Measured: a torch call takes as long as so many numbers, and a family has so many of its own.
_CALL_NUMBERS, _FAMILY_CALLS = 3_000, 12
# Terms pay if changing one variable costs at most this share of an evaluation.
_PAYING_SHARE = 0.25


class Order:
    """A permutation and its inverse, with a copy on each device."""

    def __init__(self, places: Array) -> None:
        self.places = places
        self._copies: dict[torch.device, Tensor] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Order, (self.places,)  # whoever loads this may lack the devices

    def on(self, device: torch.device) -> Tensor:
        if device not in self._copies:
            with torch.inference_mode(False):  # autograd keeps it
                both = np.stack([self.places, np.argsort(self.places)])
                self._copies[device] = to_device(both, device)
        return self._copies[device]


class TracedBox(GrayBox):
    """Whole points go to the function or to the terms, whichever is quicker."""

    def __init__(self, problem: Problem, cut: Cut, recorder: Recorder) -> None:
        vars(self).update(vars(problem), _tries_autograd=problem._tries_autograd)
        self.terms, self.subject_to = tuple(cut.terms_found), tuple(cut.subject_to)
        self.equations = tuple(cut.equations)
        self.combine, self._precision = cut.combine, recorder.precision
        self._limit_widths = cut.limit_widths
        # Local constraints must come first and last, a family at a time.
        self._order = Order(cut.order) if (np.diff(cut.order) != 1).any() else None
        programs = [cut, *(family.builder for family in cut.families)]
        calls = sum(len(each.program.calls) + _FAMILY_CALLS for each in programs)
        work = sum(each.numbers for each in programs) + _CALL_NUMBERS * calls
        # How many times longer the function takes than its terms.
        self._slowness = (recorder.numbers + _CALL_NUMBERS * recorder.calls) / work
        change = cut.numbers + sum(
            family.builder.numbers * family.variables.shape[1] / self.dim for family in cut.families
        )
        self._pays = change <= _PAYING_SHARE * recorder.numbers

    def __call__(self, x: Numeric) -> Outputs:
        outputs = super().__call__(x)
        return (outputs[0], self._in_given_order(outputs[1])) if self.constraints else outputs

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, "GrayBox", 1)

    @property
    def _has_given_loss(self) -> bool:
        return self._loss is not None

    @property
    def _hidden_as(self) -> type[Problem]:
        return Problem

    def _in_own_order(self, g: Tensor) -> Tensor:
        return g if self._order is None else take_columns(g, self._order.on(g.device)[0])

    def _in_given_order(self, g: Tensor) -> Tensor:
        if self._order is None:
            return g
        return take_columns(torch.atleast_2d(g), self._order.on(g.device)[1]).view_as(g)

    def _summary(self) -> str:
        parts = []
        kinds = {"term": self.terms, "constraint": self.subject_to, "equation": self.equations}
        for noun, families in kinds.items():
            counts = Counter[int]()
            for terms in families:
                counts[terms.variables.shape[1]] += len(terms)
            if counts:
                total, low, high = counts.total(), min(counts), max(counts)
                sizes = f"{low:,} to " * (low < high) + f"{high:,} variable{'s' * (high > 1)}"
                parts.append(f"{total:,} {noun}{'s' * (total > 1)} of {sizes}")
        return " and ".join(parts)

    def _evaluate(self, x: Tensor) -> list[Tensor]:
        is_exact = self._precision <= torch.finfo(x.dtype).eps
        return self._by_terms(x) if self._slowness > 2 and is_exact else self._confirm(x)

    def _by_terms(self, x: Tensor) -> list[Tensor]:
        return super()._evaluate(x)

    def _confirm(self, x: Tensor) -> list[Tensor]:
        f, *g = Problem._evaluate(self, x)
        return [f, *map(self._in_own_order, g)]

    def _disagreement(self, x: Tensor, outputs: list[Tensor] | None = None) -> str:
        """In words, if the terms miss the function's `outputs` at `[n, dim]` by over rounding."""
        f, *g = outputs or Problem._evaluate(self, x)
        theirs = torch.cat([f, *map(self._in_own_order, g)], 1).detach()
        try:
            ours = torch.cat(self._by_terms(x), 1).detach()
        except Exception as error:
            raise_if_out_of_memory(error)
            return f"its terms cannot be evaluated in a batch ({error})"
        # A value near 0 may be what is left of large parts, whose size the other points show.
        size = theirs.nan_to_num(0, 0, 0).abs().amax(0)
        allowed = max(self._precision, torch.finfo(x.dtype).eps) ** 0.5 * size
        agree = ((ours - theirs).abs() <= allowed) | ~(ours.isfinite() | theirs.isfinite())
        if agree.all():
            return ""
        given, traced = float(theirs[~agree][0]), float(ours[~agree][0])
        return f"it gave {given:.9g} where its terms give {traced:.9g}"
