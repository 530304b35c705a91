"""UHV-GOMEA and gradient steps, sharing the evaluations by what each earns (Ha 2022, 3.3)."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

from torchgomea.algorithms.allocation import Allocation, Effort
from torchgomea.algorithms.multistart import Population
from torchgomea.algorithms.uhv.continued import ContinuedPhase
from torchgomea.algorithms.uhv.descent import UHVDescent
from torchgomea.algorithms.uhv.gomea import UHVGOMEA, UHVGOMEASearch, UHVPopulation
from torchgomea.algorithms.uhv.gradients import SOURCES, Autograd, SourceName
from torchgomea.algorithms.uhv.improvement import Gain, ImprovementName
from torchgomea.algorithms.uhv.objective import UHVObjective
from torchgomea.algorithms.uhv.phases import (
    GradientPhase,
    RestartedPhase,
    check_distribution,
    population_losses,
)
from torchgomea.algorithms.uhv.search import UHVSearch
from torchgomea.base.arguments import one_of
from torchgomea.base.host import Array
from torchgomea.descent.rules import RULES, StepName
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

_PHASES: dict[str, type[GradientPhase]] = {"continued": ContinuedPhase, "restarted": RestartedPhase}


@dataclass(frozen=True, kw_only=True)
class UHVHybrid(UHVGOMEA):
    """Evolution and gradients together, for the greatest hypervolume of 2 or 3 objectives.

    Args:
        points: The size of a solution set, at most 1,000.
        reference: The hypervolume's reference point, in the problem's signs; chosen if None.
        linkage: None varies one point at a time (Lm); `Tree()` also groups of neighbours (Lt).
        population: A fixed number of solution sets, or None for interleaved multi-start.
        width: The most linkage sets in a wave. 1 is the thesis's set-by-set order.
        gradients: Where slopes come from. "finite-difference" costs `dim` evaluations a point.
        step: The step rule. "ga-mo" has a step size for each point; "line" tries eight lengths.
        descent: "continued" keeps one descent, with its step size, going beside the population.
            "restarted" is the thesis's rule: every generation's steps start afresh, in place.
        improvement: What counts as a method's gain: the rise of the "best" or "average" UHV, the
            "count" of improved solution sets or of new bests, or new members of an "archive".
        distribution: Where descents start: "best-3", "best-5%" and the like, "all" or "random".
        decay: How much of its share the gradient method keeps after earning less, from 0 to 1.

    Raises:
        TypeError: A setting is of the wrong type.
        ValueError: A setting is out of range, or not one of its choices.

    Example:
        >>> import torchgomea as tg, torchgomea_problems as problems
        >>> settings = tg.UHVHybrid(points=5, reference=(11, 11))
        >>> result = tg.minimize(problems.genmed_convex(4), settings, max_evals=2_000, seed=1)
        >>> tuple(result.f.shape)
        (5, 2)
    """

    gradients: SourceName = "autograd"
    step: StepName = "adam"
    descent: Literal["continued", "restarted"] = "continued"
    improvement: ImprovementName = "best"
    distribution: str = "best-1"
    decay: float = 0.75  # eta_decay, eq. 3.10

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("gradients", self.gradients, SOURCES)
        one_of("step", self.step, RULES)
        one_of("descent", self.descent, _PHASES)
        one_of("improvement", self.improvement, get_args(ImprovementName))
        check_distribution(self.distribution)
        if not isinstance(self.decay, Real) or not 0 <= self.decay <= 1:
            raise ValueError(f"decay must be a number from 0 to 1, not {self.decay!r}")
        object.__setattr__(self, "decay", float(self.decay))

    def start(self, task: Task) -> UHVSearch:
        return UHVHybridSearch(self._objective(task), self)


class UHVHybridSearch(UHVGOMEASearch):
    """All populations of the multi-start share one allocation and one gradient phase."""

    saved = (*UHVGOMEASearch.saved, "allocation", "phase")
    settings: UHVHybrid

    def __init__(self, objective: UHVObjective, settings: UHVHybrid) -> None:
        super().__init__(objective, settings)
        descent = UHVDescent(SOURCES[settings.gradients](objective), RULES[settings.step])
        self.phase = _PHASES[settings.descent](descent, self.best, settings.distribution)
        self.allocation = Allocation(settings.decay)

    def _population(self, size: int, level: int) -> Population:
        return UHVHybridPopulation(self, size)

    def _begin(self) -> Steps[None]:
        yield from super()._begin()
        source = self.phase.descent.source
        if isinstance(source, Autograd):  # refuse a function now, not after a whole population
            probe = yield from source.visit(self.task.start_points(self.objective.points)[None])
            self.best.offer(probe.x, probe.values, probe.losses)

    def _rescore(self) -> None:
        super()._rescore()
        self.phase.rescore()

    def metrics(self) -> dict[str, float]:
        metrics = super().metrics() | self.phase.descent.metrics()
        rewards, spent = self.allocation.rewards, self.allocation.spent
        if all(spent):
            for name, reward, cost in zip(("gomea", "gradient"), rewards, spent, strict=True):
                metrics |= {f"{name}_reward": reward, f"{name}_share": cost / sum(spent)}
        return metrics


class UHVHybridPopulation(UHVPopulation):
    def __init__(self, search: UHVHybridSearch, size: int) -> None:
        super().__init__(search.mixer, size, search.settings)
        self._allocation, self._phase = search.allocation, search.phase
        self._metric = search.settings.improvement

    def evolve(self) -> Steps[None]:
        """A generation of UHV-GOMEA, then the gradient steps that the RAS grants (3.3.1)."""
        objective, allocation, phase = self.objective, self._allocation, self._phase
        before, record = population_losses(self.solutions).tolist(), phase.record
        gain, spent = Gain(self._metric, self.size, self._vectors), objective.evaluated
        yield from super().evolve()
        gain.add(before, population_losses(self.solutions).tolist(), record, self._vectors)
        allocation.record(Effort(objective.evaluated - spent, gain.total))

        collapsed, self.ended = self.ended, False
        if allocation.calls:
            gain, spent = Gain(self._metric, self.size, self._vectors), objective.evaluated
            best = self.mixer.best.loss
            yield from phase.run(self.solutions, allocation.calls, gain)
            allocation.settle(Effort(objective.evaluated - spent, gain.total), self.size)
            self.ended = collapsed and self.mixer.best.loss == best

    def _vectors(self) -> Array:
        return self.objective.feasible_vectors(self.solutions.kept[0])
