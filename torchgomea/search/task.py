"""A problem as an algorithm sees it: on one device, all minimised, with the run's generator."""

from copy import copy
from math import prod

import torch
from torch import Tensor

from torchgomea.base.host import keep_freed_memory
from torchgomea.base.indexing import Index
from torchgomea.problem.domain import Domain
from torchgomea.problem.graybox import structure_of
from torchgomea.problem.problem import Problem
from torchgomea.problem.start_range import StartRange, within_reach
from torchgomea.problem.structure import Soften
from torchgomea.search.batches import fitting_rows
from torchgomea.search.noise_table import copied_noise
from torchgomea.search.requests import AllTerms, Answer, Gradients, Points, Request, Steps
from torchgomea.search.scores import Scores, score
from torchgomea.search.tolerance import Tolerance

# Stands in for an objective that was left out, so that the point ranks by its violation.
SKIPPED = 2.0**100
_IDLE = 1e4  # only a hint, as a problem may have such units: it adds a few points to an opening
_LEANING, _ZERO = 20.0, 1e-11  # a start may be smaller than its scale, or be the rounding of 0
_NOISY_ROWS = 32  # at first: in noise no descent makes up for the generations that batches cost
_FEW_DRAWS = 1 << 12  # measured: fewer are drawn as quickly as they are copied


class Task(Domain):
    """Everything that a search may know about its run.

    Args:
        x0: Checked start points `[k, dim]` on the device, inside the bounds.
        partial: Whether the driver answers requests for terms and gradients; ask and tell do not.
        workers: How many rows the driver evaluates at a time, if it has an executor.
        batch_size: How many rows a call should have, as far as memory allows.
        memory: The bytes allowed on a GPU. With None, the fixed budget holds.
    """

    def __init__(
        self,
        problem: Problem,
        generator: torch.Generator,
        dtype: torch.dtype = torch.float64,
        *,
        x0: Tensor | None = None,
        partial: bool = True,
        workers: int = 1,
        batch_size: int = 1,
        memory: int | None = None,
    ) -> None:
        keep_freed_memory()
        super().__init__(problem, generator, dtype)
        self.x0, self.workers, self.calls_function = x0, workers, partial
        # For the populations, and as much again for the archive if there is one.
        self.budget = memory and (memory // 2 if problem.objectives > 1 else memory)
        self._wanted_rows = batch_size
        # [dim], false where x0 alone gave one; None if nowhere.
        self.has_range: Tensor | None = None
        self.see(problem)
        self.signs: Tensor | None = None  # [m], -1 where maximising; None if nowhere
        if any(problem.maximize):
            signs = [-1.0 if flag else 1.0 for flag in problem.maximize]
            self.signs = torch.tensor(signs, device=self.device, dtype=dtype)

    def see(self, problem: Problem) -> None:
        """Before a search starts: take this form of the same problem."""
        self.problem = problem
        # Noise that stayed in kept terms would be selected for, and never drawn again.
        keeps_terms = self.calls_function and not problem.noisy
        self.structure = structure_of(problem) if keeps_terms else None
        self.full_batch = min(self._wanted_rows, fitting_rows(problem, self.dtype, self.budget))
        self.batch_size = min(self.full_batch, _NOISY_ROWS) if problem.noisy else self.full_batch
        self.tolerance = Tolerance(problem, self.lower)

    @property
    def least_rows(self) -> int:
        """What a batch of any size should have, to keep the workers or the device busy."""
        return max(self.workers, self.batch_size)

    @property
    def prefers_masks(self) -> bool:
        """Whether needless rows cost less than a read-back that would say which they are."""
        return self.batch_size > 1 and not self.seems_costly

    @property
    def seems_costly(self) -> bool:
        """False only for a batched torch function, which may cost next to nothing."""
        return self.problem.numpy or not self.problem.batched

    @property
    def expects_autograd(self) -> bool:
        """Whether slopes will come from autograd, unless trying it fails."""
        wanted = self.problem.differentiable
        return self.calls_function and (self.problem._tries_autograd if wanted is None else wanted)

    def near_range(self) -> StartRange | None:
        """The start range around `x0`, or else 0, if some of its ends look like idle bounds."""
        low, high = self.init
        x0 = torch.zeros_like(low).clamp_(low, high)[None] if self.x0 is None else self.x0
        near = within_reach(StartRange(low, high), x0, _IDLE)
        return None if near.low.equal(low) and near.high.equal(high) else near

    def widths_at(self, x: Tensor) -> Tensor:
        """`[dim]`, for a search around `[1, dim]`: without idle bounds, unless it is near them."""
        if (near := self.near_range()) is None:
            return self.widths()
        return (self.widths(near) + (x[0] - x[0].clamp(*near)).abs_()).minimum(self.widths())

    def fine_widths(self, x: Tensor) -> Tensor:
        """As `widths_at`, for short probes: a small `x0` without a range may be its scale."""
        widths = self.widths_at(x)
        if self.has_range is None or self.x0 is None:
            return widths
        own = _LEANING * self.x0.abs().amax(0)
        return widths.where(self.has_range | (own < _ZERO), own.minimum(widths))

    def starting_from(self, x0: Tensor | None) -> "Task":
        """The same task, and generator, with other start points."""
        task = copy(self)
        task.x0 = x0
        return task

    def wave_noise(self, *shape: int) -> Tensor:
        """As `normal`, and quicker for the many numbers of a wide wave."""
        if prod(shape) < _FEW_DRAWS:
            return self.normal(*shape)
        return copied_noise(shape, self.generator, self.dtype)

    def score(self, outputs: Answer) -> Scores:
        if len(outputs) > 1:
            outputs = [outputs[0], self.tolerance.excess(outputs[1])]
        if self.problem._skips_objective:
            skipped = outputs[0].isnan() & (outputs[1] > 0).any(-1, keepdim=True)
            outputs = [outputs[0].masked_fill(skipped, SKIPPED), outputs[1]]
        return score(outputs, self.signs)

    def score_as_given(self, outputs: Answer) -> Scores:
        """Of outputs whose constraints are in the function's own order."""
        return self.score([outputs[0], *map(self.problem._in_own_order, outputs[1:])])

    def evaluate(self, x: Tensor) -> Steps[Scores]:
        """Have `[n, dim]` points evaluated in full."""
        return self.score((yield Points(x)))

    def score_sums(self, sums: list[Tensor], batch: tuple[int, ...]) -> Scores:
        f, *g = self.combine(sums, batch)
        return score([f, *(self.tolerance.excess(own, of_sums=True) for own in g)], self.signs)

    def violations(self, family: int, values: Tensor, which: Index = slice(None)) -> Tensor:
        """The `[n, s, ...]` values of some terms, or if they are constraints, their violations."""
        box, bands = self.structure, self.tolerance.bands
        assert box is not None
        if family < len(box.terms):
            return values
        if family >= len(box.terms) + len(box.subject_to):
            assert bands is not None
            later = box.limit_widths[family - len(box.terms) :]
            own = bands[-sum(later) :][: later[0]].view(-1, *values.shape[2:])
            values = values.abs() - own[which]
        return values.clamp_min(0)

    def combine(self, sums: list[Tensor], batch: tuple[int, ...]) -> Answer:
        """A gray box's outputs from its sums. This is not charged as an evaluation."""
        assert self.structure is not None
        with torch.inference_mode(False):
            outputs = self.structure.outputs_of_sums([total.clone() for total in sums], batch)
        return [output.detach() for output in outputs]

    def full_evaluations(self, request: Request, answer: Answer) -> list[Tensor] | None:
        """`[x, f]` or `[x, f, g]` as the function gives them, if the answer is of whole points."""
        count = 1 + bool(self.problem.constraints)
        if isinstance(request, AllTerms):
            answer = self.outputs_of_terms(answer)
        # Where autograd failed, the NaNs in place of the outputs are not the function's.
        if isinstance(request, Points) or (isinstance(request, Gradients) and len(answer) > count):
            return [request.x, answer[0], *map(self.problem._in_given_order, answer[1:count])]
        return None

    def outputs_of_terms(self, tables: Answer, soften: Soften | None = None) -> Answer:
        """What `Points` would give, from the answer to `AllTerms`; or that, softened."""
        assert self.structure is not None
        with torch.inference_mode(False):
            outputs = self.structure.outputs_of_terms(tables, soften)
        return [output.detach() for output in outputs]
