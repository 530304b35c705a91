"""Newton's method as a descent of one row."""

from math import inf

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import to_device, to_host
from torchgomea.descent.merit import Merit
from torchgomea.descent.newton.interior import InteriorPoint
from torchgomea.descent.newton.method import End, NewtonMethod
from torchgomea.descent.newton.program import Program
from torchgomea.descent.newton.terms import MOST_ENTRIES
from torchgomea.descent.newton.trust_region import TrustRegion
from torchgomea.descent.parts import CALL_NUMBERS, HORIZON, STEPS, ULPS, Descent, quietly
from torchgomea.descent.sources import DerivativeSource, Notice
from torchgomea.descent.sqp.descent import SQPDescent
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

_MOST_DENSE = 2_000  # rows of the system of a function without terms
# With constraints or a loss it leads, if a step costs no more than so many gradients.
_AT_ONCE, _PER_CONSTRAINT, _FOR_A_LOSS = 30, 3, 300
_FLOPS_PER_NUMBER = 20  # a factorisation's, in the time that a gradient spends on one number


class NewtonDescent(Descent):
    saved = ("program", "trust_region", "interior_point", "is_on")

    def __init__(self, source: DerivativeSource, notice: Notice) -> None:
        self.task, self.program = source.task, Program(source, notice)
        self.trust_region = TrustRegion(self.program)
        self.interior_point = InteriorPoint(self.program)
        self.is_on = False  # whether it has a row

    @staticmethod
    def suits(task: Task) -> bool:
        """For terms; and without them, for residuals, or constraints that autograd can follow."""
        problem = task.problem
        if not task.calls_function or problem.noisy or not task.has_reals:
            return False
        if task.structure is not None:
            return sum(f.variables.numel() for f in task.structure.families) <= MOST_ENTRIES
        is_known = task.expects_autograd if problem.constraints else problem._loss is not None
        return is_known and task.dim + problem.equalities <= _MOST_DENSE

    @staticmethod
    def leads(task: Task) -> bool:
        """Whether it is taken from the start: for constraints or a loss, unless it is too dear."""
        if not NewtonDescent.suits(task) or (task.structure is None and SQPDescent.suits(task)):
            return False
        copies, constraints = _sizes(task)[1], task.problem.constraints
        if NewtonDescent.needs_multipliers(task):
            return copies <= max(_AT_ONCE, _PER_CONSTRAINT * constraints)
        return task.problem._has_given_loss and copies <= _FOR_A_LOSS

    @staticmethod
    def needs_multipliers(task: Task) -> bool:
        has_extremes = task.structure is not None and task.structure.has_extremes
        return bool(task.problem.constraints) or has_extremes or task.objectives > 1

    def __len__(self) -> int:
        return int(self.is_on)

    @property
    def method(self) -> NewtonMethod:
        """Kinks become constraints, once the terms have been opened."""
        is_open = self.program.is_usable is not None
        has_kinks = is_open and any(element.is_split for element in self.program.terms.elements)
        if has_kinks or self.needs_multipliers(self.task):
            return self.interior_point
        return self.trust_region

    @property
    def end(self) -> End | None:
        return self.method.end if self.program.is_usable else "misled"

    @property
    def x(self) -> Tensor:
        if not self.is_on:
            return self.task.lower.new_empty(0, self.task.dim)
        return self.program.on_device(self.method.here.z)

    @property
    def value(self) -> float:
        return self.method.here.f

    @property
    def has_stalled(self) -> bool:
        return self.end is not None

    @property
    def trust(self) -> float:
        return 1e3

    @property
    def multipliers(self) -> Tensor | None:
        if self.end != "converged" or not self.task.problem.constraints:
            return None
        columns, count = self.program.layout.columns, self.task.problem.constraints
        own = np.bincount(columns + 1, self.method.multipliers, count + 1)[1:]
        return to_device(own, self.task.device, self.task.dtype)

    @property
    def is_infeasible(self) -> bool:
        return self.end == "infeasible"

    @property
    def is_astray(self) -> bool:
        """Whether its point is without a value, or breaks a constraint."""
        return self.value == inf or not self.program.is_feasible(self.method.here)

    @property
    def cost(self) -> float:
        """About what a step takes, in steps along a gradient, as far as is known."""
        numbers, copies = _sizes(self.task)
        if not self.program.is_usable:
            return copies if self.program.is_usable is None else inf
        return copies + self.program.system.flops / _FLOPS_PER_NUMBER / (numbers + CALL_NUMBERS)

    def open(self, x: Tensor) -> Steps[bool]:
        """Says whether the terms are of use."""
        if self.program.is_usable is None:
            yield from self._within_memory(self.program.open(x))
        return bool(self.program.is_usable)

    def start(self, x: Tensor, merit: Merit, *, is_near: bool = False) -> Steps[None]:
        self.is_on = True
        if merit.origin is not None:
            ray = self.program.ray
            ray.origin, ray.unit = to_host(torch.cat([merit.origin, merit.unit])).astype(float)
            ray.tilt = float(merit.softness.clamp_max(1)) / self.task.objectives
        is_usable = yield from self.open(x)
        self.method.here.z, self.method.here.f = to_host(x)[0].astype(float), inf
        if is_usable:
            yield from self._within_memory(self.method.start(self.method.here.z, is_near=is_near))

    def step(self, tolerance: float) -> Steps[None]:
        return self._within_memory(self.method.step(max(tolerance, ULPS * self.task.precision)))

    def review(self, tolerance: float, most_updates: int) -> Steps[Tensor]:
        yield from ()
        return self._flag(self.has_stalled)

    def may_reach(self, value: float) -> Tensor:
        return self._flag(not self.value - HORIZON * STEPS * self.method.pace > value)

    def keep(self, rows: slice | Tensor) -> None:
        self.is_on = bool(len(self.x[rows]))

    def _within_memory(self, steps: Steps[None]) -> Steps[None]:
        """Slopes alone need far less of it, and go on from here."""
        try:
            yield from quietly(steps)
        except MemoryError:
            self.program.is_usable = False
            self.program.assembly.drop()

    def _flag(self, flag: bool) -> Tensor:
        return torch.full((1,), flag, device=self.task.device)


def _sizes(task: Task) -> tuple[int, float]:
    """How many numbers the terms read, and how many copies of each their Hessians take."""
    box = task.structure
    shapes = [f.variables.shape for f in box.families] if box else [(1, task.dim)]
    numbers = sum(terms * k for terms, k in shapes)
    return numbers, sum(terms * k * k for terms, k in shapes) / numbers
