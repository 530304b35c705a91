"""UHV-GOMEA and gradient steps, sharing the evaluations by what each earns (Ha 2022, 3.3)."""

from dataclasses import astuple, dataclass
from math import inf
from numbers import Real
from typing import Any, Literal, get_args

import torch

from torchgomea.algorithms.multistart import Population
from torchgomea.algorithms.scheduler import Scheduler
from torchgomea.algorithms.uhv.continued import ContinuedPhase
from torchgomea.algorithms.uhv.descent import UHVDescent
from torchgomea.algorithms.uhv.gomea import UHVGOMEA, UHVGOMEASearch
from torchgomea.algorithms.uhv.gradients import SOURCES, Autograd, SourceName
from torchgomea.algorithms.uhv.improvement import Gain, ImprovementName
from torchgomea.algorithms.uhv.objective import INVALID, UHVObjective
from torchgomea.algorithms.uhv.phases import (
    GradientPhase,
    RestartedPhase,
    check_distribution,
    population_losses,
)
from torchgomea.algorithms.uhv.population import UHVPopulation
from torchgomea.algorithms.uhv.ras import LEAST_CALLS, RAS, Turn
from torchgomea.algorithms.uhv.search import UHVSearch
from torchgomea.algorithms.uhv.step_rules import RULES, StepName
from torchgomea.algorithms.uhv.thesis import ThesisPopulation
from torchgomea.base.arguments import one_of
from torchgomea.base.host import Array
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

_MEMBERS = ("gomea", "gradient")
_SIGNIFICANT = 1e-9  # a descent leads while its outlook is above this share of the best UHV
_GRADIENT_BET = 0.3  # beside evolution's 1, while neither earns; it has restarts to try
_GENERATION = 20  # in solution sets: a leading descent runs well ahead before the first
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
        out_of_bounds: What becomes of a sample beyond a bound: "clip", the default, or "redraw".
        gradients: Where slopes come from. "finite-difference" costs `dim` evaluations a point.
        step: The step rule. "ga-mo" has a step size for each point; "line" tries eight lengths.
        descent: "continued" keeps one descent, with its step size, going beside the population.
            "restarted" is the thesis's rule: every generation's steps start afresh, in place.
        improvement: What counts as a method's gain: the rise of the "best" or "average" UHV, the
            "count" of improved solution sets or of new bests, or new members of an "archive".
        distribution: Where descents start: "best-3", "best-5%" and the like, "all" or "random".
        decay: How much of its share the gradient method keeps after earning less, from 0 to 1.
        paper: Whether to follow Ha 2022 and its program where we depart from them. The descent is
            then "restarted", and the defaults are one population of 200, a width of 1 and "redraw".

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
        if self.paper:
            object.__setattr__(self, "descent", "restarted")
        one_of("improvement", self.improvement, get_args(ImprovementName))
        check_distribution(self.distribution)
        if not isinstance(self.decay, Real) or not 0 <= self.decay <= 1:
            raise ValueError(f"decay must be a number from 0 to 1, not {self.decay!r}")
        object.__setattr__(self, "decay", float(self.decay))

    def start(self, task: Task) -> UHVSearch:
        return UHVHybridSearch(self._objective(task), self)


class UHVHybridSearch(UHVGOMEASearch):
    """All populations of the multi-start share one allocation and one gradient phase."""

    saved = (*UHVGOMEASearch.saved, "allocation", "phase", "by_ras", "thesis_generation")
    settings: UHVHybrid

    def __init__(self, objective: UHVObjective, settings: UHVHybrid) -> None:
        super().__init__(objective, settings)
        descent = UHVDescent(SOURCES[settings.gradients](objective), RULES[settings.step])
        self.phase = _PHASES[settings.descent](descent, self.best, settings.distribution)
        self.by_ras = self.thesis_generation = settings.descent == "restarted"
        self.allocation: RAS | Scheduler = RAS(settings.decay)
        if settings.descent == "continued":
            self.allocation = Scheduler({"gomea": _GENERATION * objective.points, "gradient": 1.0})

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        # A run goes on under the rules that it began with, by which its populations are built.
        self.allocation = RAS(self.settings.decay) if state["by_ras"] else self.allocation
        self.thesis_generation = state["thesis_generation"]
        super().load(state, device)

    def _population(self, size: int, level: int) -> Population:
        kind = ThesisHybridPopulation if self.thesis_generation else UHVHybridPopulation
        return kind(self, size)

    def _advance(self) -> Steps[None]:
        """Under the scheduler, a turn of gradient steps is a generation of its own."""
        scheduler = self.allocation
        if isinstance(scheduler, RAS) or not self.evolution.starts.populations:
            yield from super()._advance()
        elif scheduler.choose(self._weights(scheduler)) == "gradient":
            scheduler.book(*astuple((yield from self._leader().descend(LEAST_CALLS))))
        else:
            yield from super()._advance()

    def _weights(self, scheduler: Scheduler) -> dict[str, float]:
        if not scheduler["gradient"].work:
            return {"gradient": 1}
        record, negligible = min(self.best.loss, INVALID), self.negligible
        gap = (self.evolved_loss - record) * (self.settings.improvement == "best")
        gomea, gradient = scheduler.outlook("gomea", gap), scheduler.outlook("gradient")
        if gap > 0 and gradient > negligible:
            return {"gomea": 0, "gradient": inf}
        gomea, gradient = gomea + negligible, gradient + _GRADIENT_BET * negligible
        share = gradient / (gomea + gradient or 1)
        old, decay = scheduler.shares.get("gradient", 0), self.settings.decay
        share = max(share, decay * old + (1 - decay) * share)  # eq. 3.10
        return {"gomea": 1 - share, "gradient": share}

    @property
    def negligible(self) -> float:
        """An outlook that counts as none."""
        return _SIGNIFICANT * abs(min(self.best.loss, INVALID))

    @property
    def evolved_loss(self) -> float:
        return _least_loss(self._leader())

    def _leader(self) -> "UHVHybridPopulation":
        leader = min(self.evolution.starts.populations, key=_least_loss)
        assert isinstance(leader, UHVHybridPopulation)
        return leader

    def _begin(self) -> Steps[None]:
        yield from super()._begin()
        source = self.phase.descent.source
        if isinstance(source, Autograd):  # refuse a function now, not after a whole population
            probe = yield from source.visit(self.task.start_points(self.objective.points)[None])
            self.best.offer(probe.x, probe.values, probe.losses)

    def _rescore(self) -> None:
        super()._rescore()
        self.phase.rescore()

    def choices(self) -> str:
        return self.phase.descent.source.choices()

    def metrics(self) -> dict[str, float]:
        metrics = super().metrics() | self.phase.descent.metrics()
        if isinstance(self.allocation, RAS):
            rewards, spent = self.allocation.rewards, self.allocation.spent
        else:
            accounts = self.allocation.accounts
            rewards, spent = [a.pace for a in accounts], [a.evaluations for a in accounts]
        if spent[1]:
            for name, reward, cost in zip(_MEMBERS, rewards, spent, strict=True):
                metrics |= {f"{name}_reward": reward, f"{name}_share": cost / sum(spent)}
        return metrics


class UHVHybridPopulation(UHVPopulation):
    def __init__(self, search: UHVHybridSearch, size: int) -> None:
        super().__init__(search.mixer, size, search.variation)
        self._search, self._phase, self._settings = search, search.phase, search.settings

    def evolve(self) -> Steps[None]:
        """A generation of UHV-GOMEA. Under the RAS, its planned gradient steps follow (3.3)."""
        allocation = self._search.allocation
        if isinstance(allocation, RAS):
            return self._evolve_by_ras(allocation)
        return self._evolve_by_outlook(allocation)

    def _evolve_by_ras(self, ras: RAS) -> Steps[None]:
        ras.record((yield from self._mix(self._phase.record)))
        collapsed, self.ended = self.ended, False
        if ras.calls:
            best = self.mixer.best.loss
            ras.settle((yield from self.descend(ras.calls)), self.size)
            self.ended = collapsed and self.mixer.best.loss == best

    def _evolve_by_outlook(self, scheduler: Scheduler) -> Steps[None]:
        scheduler.book(*astuple((yield from self._mix(self._search.evolved_loss))))
        self.ended &= scheduler.outlook("gradient") <= self._search.negligible

    def _mix(self, record: float) -> Steps[Turn]:
        """A generation of UHV-GOMEA. Its gain counts from `record`, where that is lower."""
        before, spent = population_losses(self.solutions).tolist(), self.objective.evaluated
        gain = Gain(self._settings.improvement, self.size, self._vectors)
        yield from super().evolve()
        gain.add(before, population_losses(self.solutions).tolist(), record, self._vectors)
        return Turn(self.objective.evaluated - spent, gain.total)

    def descend(self, calls: int) -> Steps[Turn]:
        gain = Gain(self._settings.improvement, self.size, self._vectors)
        spent = self.objective.evaluated
        yield from self._phase.run(self.solutions, calls, gain)
        return Turn(self.objective.evaluated - spent, gain.total)

    def _vectors(self) -> Array:
        return self.objective.feasible_vectors(self.solutions.kept[0])


class ThesisHybridPopulation(UHVHybridPopulation, ThesisPopulation):
    """Gradient steps follow the thesis's generation, whose contraction they need."""

    def evolve(self) -> Steps[None]:
        yield from super().evolve()
        if self._settings.paper:  # in the authors' program, only a limit ends the hybrid
            self.ended = False


def _least_loss(population: Population) -> float:
    return float(population.solutions.scores.fitness.min())
