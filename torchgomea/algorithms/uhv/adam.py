"""UHV-ADAM: one solution set that climbs the gradient of the UHV (Ha 2022, algorithm 1)."""

from dataclasses import dataclass

from torchgomea.algorithms.uhv.descent import UHVDescent
from torchgomea.algorithms.uhv.gradients import SOURCES, GradientSource, SourceName
from torchgomea.algorithms.uhv.search import UHVAlgorithm, UHVSearch
from torchgomea.algorithms.uhv.step_rules import RULES, STEP_PER_WIDTH, StepName
from torchgomea.base.arguments import one_of
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task


@dataclass(frozen=True, kw_only=True)
class UHVAdam(UHVAlgorithm):
    """Gradient ascent on the hypervolume of a few points: a local search, for 2 or 3 objectives.

    Args:
        points: The size of a solution set, at most 1,000.
        reference: The hypervolume's reference point, in the problem's signs; chosen if None.
        gradients: Where slopes come from. "finite-difference" costs `dim` evaluations a point.
        step: The step rule. "ga-mo" has a step size for each point; "line" tries eight lengths.
        paper: Whether to follow Ha 2022 and its program where we depart from them.

    Raises:
        TypeError: A setting is of the wrong type.
        ValueError: A setting is out of range, or not one of its choices.

    Example:
        >>> import torchgomea as tg, torchgomea_problems as problems
        >>> settings = tg.UHVAdam(points=5, reference=(11, 11))
        >>> result = tg.minimize(problems.genmed_convex(4), settings, max_evals=500, seed=1)
        >>> tuple(result.f.shape)
        (5, 2)
    """

    gradients: SourceName = "autograd"
    step: StepName = "adam"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("gradients", self.gradients, SOURCES)
        one_of("step", self.step, RULES)

    def start(self, task: Task) -> "UHVAdamSearch":
        return UHVAdamSearch(SOURCES[self.gradients](self._objective(task)), self.step)


class UHVAdamSearch(UHVSearch):
    """A generation is one step."""

    saved = (*UHVSearch.saved, "descent")

    def __init__(self, source: GradientSource, step: StepName) -> None:
        super().__init__(source.objective)
        self.descent = UHVDescent(source, RULES[step])

    def choices(self) -> str:
        return self.descent.source.choices()

    def _advance(self) -> Steps[None]:
        descent = self.descent
        yield from descent.step() if len(descent) else self._begin()
        self.best.offer(descent.held_x, descent.held_values, descent.held_losses)

    def _begin(self) -> Steps[None]:
        """Lines 3 to 5: a solution set, the first step size, and their evaluation."""
        task = self.task
        if task.x0 is None:
            x = task.start_points(self.objective.points)
        else:
            x = yield from self._warm_start(task.x0)
        step_size = STEP_PER_WIDTH * (task.init[1] - task.init[0]).mean()
        start = yield from self.descent.source.visit(x[None])
        self.descent.restart(start, step_size.view(1, 1, 1))

    def _rescore(self) -> None:
        self.descent.rescore()

    def metrics(self) -> dict[str, float]:
        return super().metrics() | self.descent.metrics()
