"""The hybrid's gradient phase, and its form in Ha 2022, sections 3.1.3 and 3.3.3."""

import re
from abc import ABC, abstractmethod
from math import inf
from typing import ClassVar

import numpy as np
from torch import Tensor

from torchgomea.algorithms.uhv.best import BestSolutionSet
from torchgomea.algorithms.uhv.descent import UHVDescent
from torchgomea.algorithms.uhv.gradients import Visit
from torchgomea.algorithms.uhv.improvement import Gain
from torchgomea.algorithms.uhv.step_rules import STEP_PER_WIDTH
from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions

_STEP_WITHOUT_WIDTH = 1e-3  # for a collapsed population, as in the authors' program
_BEST = re.compile(r"best-(?:(?P<count>[1-9]\d*)|(?P<percent>\d+(?:\.\d+)?)%)")


class GradientPhase(Stateful, ABC):
    """Spends the calls that the allocation grants. A call is one step of one solution set."""

    saved: ClassVar[tuple[str, ...]] = ("descent",)

    def __init__(self, descent: UHVDescent, best: BestSolutionSet, distribution: str) -> None:
        self.descent, self._best, self._distribution = descent, best, distribution
        self._objective, self._task = descent.source.objective, descent.source.task

    @abstractmethod
    def run(self, population: Solutions, calls: int, gain: Gain) -> Steps[None]:
        """Make the calls for a `population` of solution sets, and add up their gain."""

    @property
    def record(self) -> float:
        """The loss, outside the population, that a gain of GOMEA is measured against."""
        return inf

    def rescore(self) -> None:
        """Follow a change of the reference point."""
        self.descent.rescore()

    def _targets(
        self, population: Solutions, losses: Array, calls: int
    ) -> tuple[Visit, Array, Array]:
        """Copies of the sets to start from, their rows, and their numbers of calls, most first."""
        ranking, random = losses.argsort(kind="stable"), self._task.host_random()
        rows, counts = distribute(self._distribution, calls, ranking, random)
        chosen = population[to_device(rows, self._task.device)]
        x = chosen.x.unflatten(1, (self._objective.points, -1))
        return Visit(x, chosen.kept[0], chosen.scores), rows, counts

    def _step(self) -> Steps[None]:
        descent = self.descent
        yield from descent.step()
        self._best.offer(descent.held_x, descent.held_values, descent.held_losses)

    def _vectors(self) -> Array:
        return self._objective.feasible_vectors(self.descent.held_values)


class RestartedPhase(GradientPhase):
    """Every phase starts without memory, and changes its targets in place, even for the worse.

    The step size follows the whole population, and so grows too large for sets that are far ahead.

    A set keeps the score that judged its last step. In the thesis's form that is the interior
    boundary's, which is lower while points are dominated, so GOMEA soon changes such a set.
    GOMEA then gains the difference, and so the gradient's gain counts from the population's scores.
    """

    def run(self, population: Solutions, calls: int, gain: Gain) -> Steps[None]:
        descent, objective, device = self.descent, self._objective, self._task.device
        losses = population_losses(population)
        start, rows, counts = self._targets(population, losses, calls)
        descent.restart(start, step_size_for(population.x))
        done = 0
        for count in np.unique(counts).tolist():
            rows = rows[: (counts >= count).sum()]
            descent.keep(slice(len(rows)))
            rest = float(np.delete(losses, rows).min(initial=inf))
            for _ in range(count - done):
                before = losses[rows].tolist()
                yield from self._step()
                losses[rows] = descent.held_losses if objective.constrained else descent.losses
                gain.add(before, losses[rows].tolist(), rest, self._vectors)
            x, values = descent.held_x.flatten(1), descent.held_values
            if objective.constrained:
                scores = objective.score(values)
            else:
                scores = Scores(to_device(losses[rows, None], device))
            population[to_device(rows, device)] = Solutions(x, scores, [values])
            done = count


def population_losses(population: Solutions) -> Array:
    return to_host(population.scores.fitness)[:, 0].copy()


def step_size_for(rows: Tensor) -> Tensor:
    """`[1, 1, 1]`, from the mean width of the columns of `[n, k]`."""
    step_size = STEP_PER_WIDTH * (rows.amax(0) - rows.amin(0)).mean()
    return step_size.where(step_size > 0, _STEP_WITHOUT_WIDTH).view(1, 1, 1)


def check_distribution(name: object) -> None:
    best = _BEST.fullmatch(name) if isinstance(name, str) else None
    if not (0 < float(best["percent"] or 1) <= 100 if best else name in ("all", "random")):
        raise ValueError(
            "distribution must be 'all', 'random', or a count or share of the best such as "
            f"'best-3' or 'best-5%', not {name!r}"
        )


def distribute(
    name: str, calls: int, ranking: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """The distribution method: distinct targets, and how many calls each gets, most first.

    `ranking` is best first.
    """
    size = len(ranking)
    if name == "random":
        counts = np.bincount(random.integers(size, size=calls))
        targets = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        return targets, counts[targets]
    targets = np.arange(size)
    if best := _BEST.fullmatch(name):
        targets = ranking[: int(best["count"] or max(1, size * float(best["percent"]) / 100))]
    counts = np.bincount(np.arange(calls) % len(targets))
    return targets[: len(counts)], counts
