"""The settings of the hybrid, of which there are none."""

from dataclasses import dataclass

from torchgomea.algorithms.hybrid.black_box_front import BlackBoxFront
from torchgomea.algorithms.hybrid.black_box_search import BlackBoxSearch
from torchgomea.algorithms.hybrid.front_search import FrontSearch
from torchgomea.algorithms.hybrid.noisy_search import NoisySearch
from torchgomea.algorithms.hybrid.point_search import PointSearch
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
            return BlackBoxFront(task) if task.gray_box is None else FrontSearch(task)
        if task.problem.noisy:
            return NoisySearch(task)
        return BlackBoxSearch(task) if task.gray_box is None else PointSearch(task)
