"""Populations, and the interleaved multi-start scheme (IMS) that spares the user their size.

The IMS is in Bouter et al. 2017, section 4.2, and Bouter et al. 2021, section 9.2.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchgomea.base.memory import fitting, require_room
from torchgomea.base.state import Stateful
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

IMS_RATIO = 8  # c_IMS of both papers
_MOST_DOUBLINGS = 14  # Ours: at that ratio, no run lasts long enough to use a later population
_DRAWS_FOR_VALID_START = 10  # Ours: enough where a third of the start range has values
_BOOKKEEPING_BYTES = 64  # Ours, counted in the code: a solution's scores, ranks and stretch


class Population(Stateful, ABC):
    """Solutions that evolve together. Subclasses add their own attributes to `saved`."""

    saved: ClassVar[tuple[str, ...]] = ("solutions", "age", "ended")

    def __init__(self, task: Task, size: int) -> None:
        self.task, self.size = task, size
        self.solutions = Solutions.none()  # live: the search reads the best from it at any request
        self.age = 0  # generations so far; the first only evaluates start points
        self.ended = False

    @property
    def generation_ratio(self) -> int:
        """Its generations for each one of the next population, which is twice as large."""
        return IMS_RATIO

    @abstractmethod
    def evolve(self) -> Steps[None]:
        """One generation, from solutions that are all valid."""

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        """Evaluate `[n, dim]` start points."""
        return Solutions(x, (yield from self.task.evaluate(x)))

    def notice(self, solutions: Solutions) -> None:
        """Take note of start points that have just been evaluated."""

    def start(self, x0: Tensor | None) -> Steps[None]:
        """Evaluate the start points, the user's first. Invalid ones are drawn again."""
        x = self.task.start_points(self.size)
        if x0 is not None:
            x[: len(x0)] = x0
        self.solutions = yield from self.evaluate(x)
        for _ in range(_DRAWS_FOR_VALID_START):
            self.notice(self.solutions)
            invalid = (~self.solutions.scores.valid).nonzero()[:, 0]
            if not len(invalid):
                return
            self.solutions[invalid] = yield from self.evaluate(self.task.start_points(len(invalid)))
        self.notice(self.solutions)
        valid = self.solutions.scores.valid.nonzero()[:, 0]
        if len(valid):
            turns = torch.arange(self.size, device=valid.device) % len(valid)
            self.solutions = self.solutions[valid[turns]]
        else:
            self.ended = True


class MultiStart(Stateful):
    """Populations of doubling size, each with a generation for every `IMS_RATIO` of the one before.

    Args:
        create: Makes a population from its size and how many doublings led to it.
        size: That of the first population. It is raised to hold all of the user's start points.
        growing: If false there is just one population.
        row_bytes: The memory of one solution. At the largest size that fits, populations restart.
    """

    saved = ("populations", "started", "turn")

    def __init__(
        self,
        task: Task,
        create: Callable[[int, int], Population],
        size: int,
        *,
        growing: bool,
        row_bytes: int,
    ) -> None:
        self._task, self._create, self._growing = task, create, growing
        self._size = max(size, 0 if task.x0 is None else len(task.x0))
        # A solution comes with a trial, and with what the function returns for it.
        outputs = task.problem.objectives + task.problem.constraints
        each = 2 * row_bytes + outputs * task.dtype.itemsize
        require_room(
            (each + _BOOKKEEPING_BYTES) * self._size,
            f"a population of {self._size:,} solutions of {task.dim:,} variables",
            "give a smaller population, or use float32",
            task.device,
        )
        fits = fitting(each * self._size, task.budget)
        self._last_level = min(_MOST_DOUBLINGS, max(fits.bit_length() - 1, 0)) if growing else 0
        self.populations: list[Population] = []  # those that live, smallest first
        self.started = 0
        self.turn = 0
        self.running: Population | None = None

    @property
    def ended(self) -> bool:
        return not self._growing and self.started > 0 and not self.populations

    def generation(self) -> Steps[Population]:
        """Advance the population whose turn it is, and return it."""
        if self.turn >= len(self.populations):
            if self.populations and self.started > self._last_level:
                self.turn = 0
            else:
                self.turn = len(self.populations)
                self.populations.append(self._population(self.started))
                self.started += 1
        population = self.running = self.populations[self.turn]
        if population.age:
            yield from population.evolve()
        else:
            yield from population.start(self._task.x0 if self.started == 1 else None)
            if population.ended:
                self.started -= 1  # it found no valid point, so the same size tries again
        population.age += 1
        self.turn = self.turn + 1 if population.age % population.generation_ratio == 0 else 0
        return population

    def adopt(self, populations: list[Solutions]) -> None:
        """Go on from these, smallest first. One that no level has the size of is left out."""
        sizes = {
            len(populations[0]) << level: level
            for level in range(self._last_level + 1)
            if populations
        }
        for solutions in populations:
            if (level := sizes.pop(len(solutions), None)) is not None:
                self._size, self.started = len(populations[0]), level + 1
                self.populations.append(population := self._population(level))
                population.solutions, population.age = solutions, 1
                population.notice(solutions)

    def drop_ended(self) -> None:
        self.turn -= sum(population.ended for population in self.populations[: self.turn])
        self.populations = [population for population in self.populations if not population.ended]
        self.running = None

    def metrics(self) -> dict[str, float]:
        """The size of the smallest live population, which does most of the work."""
        return {"population_size": self.populations[0].size} if self.populations else {}

    def state(self) -> dict[str, Any]:
        sizes = [population.size for population in self.populations]
        return super().state() | {"first_size": self._size, "sizes": sizes}

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        self._size = state["first_size"]
        levels = [(size // self._size).bit_length() - 1 for size in state["sizes"]]
        self._last_level = max([self._last_level, *levels])  # what was saved did fit
        self.populations = [self._population(level) for level in levels]
        super().load(state, device)

    def _population(self, level: int) -> Population:
        level = min(level, self._last_level)
        return self._create(self._size << level, level)
