"""The settings of the hybrid, of which there are none."""

from dataclasses import dataclass

from torchgomea.hybrid.front.board import FrontBoard
from torchgomea.hybrid.point.board import PointBoard
from torchgomea.hybrid.portfolio import Portfolio
from torchgomea.hybrid.priors import FOR_A_FRONT, FOR_A_POINT
from torchgomea.search.algorithm import Algorithm, Search
from torchgomea.search.task import Task


@dataclass(frozen=True)
class Hybrid(Algorithm):
    """Evolution and quasi-Newton descent, sharing the run by what each earns. The default.

    It takes any number of objectives, gray boxes and black, with bounds and constraints. The
    problem's `differentiable` says where slopes come from.

    Example:
        >>> import torchgomea as tg, torchgomea_problems as problems
        >>> result = tg.minimize(problems.soreb(1_000), tg.Hybrid(), target=1e-10, seed=1)
        >>> print(result.stop)
        target
    """

    def start(self, task: Task) -> Search:
        if task.objectives > 1:
            return Portfolio(FrontBoard(task), FOR_A_FRONT)
        return Portfolio(PointBoard(task), FOR_A_POINT)
