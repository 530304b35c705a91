"""UHV-ADAM: one set of points that climbs the gradient of the uncrowded hypervolume."""

from dataclasses import dataclass

from torchgomea.algorithms.uhv.descent import UHVDescent
from torchgomea.algorithms.uhv.gradients import SOURCES, GradientSource
from torchgomea.algorithms.uhv.search import UHVAlgorithm, UHVSearch
from torchgomea.base.arguments import one_of
from torchgomea.descent.rules import RULES, STEP_PER_WIDTH
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task


@dataclass(frozen=True, kw_only=True)
class UHVAdam(UHVAlgorithm):
    """Gradient ascent on the hypervolume of a set of points. A local search.

    Args:
        points: The size of the set.
        reference: The hypervolume's reference point, in the problem's signs; chosen if None.
        gradients: "autograd" or "finite-difference".
        step: "adam", "ga-mo", "plain" or "line".
    """

    gradients: str = "autograd"
    step: str = "adam"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("gradients", self.gradients, SOURCES)
        one_of("step", self.step, RULES)

    def start(self, task: Task) -> "UHVAdamSearch":
        return UHVAdamSearch(SOURCES[self.gradients](self._objective(task)), self.step)


class UHVAdamSearch(UHVSearch):
    """A generation is one step."""

    saved = (*UHVSearch.saved, "descent")

    def __init__(self, source: GradientSource, step: str) -> None:
        super().__init__(source.objective)
        self.descent = UHVDescent(source, RULES[step])

    def _advance(self) -> Steps[None]:
        descent = self.descent
        yield from descent.step() if len(descent) else self._begin()
        self.best.offer(descent.held_x, descent.held_values, descent.held_losses)

    def _begin(self) -> Steps[None]:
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
