"""The mixing engine for solutions that are whole sets of points."""

from copy import copy

from torchgomea.linkage.models import Tree
from torchgomea.mixing.engine import Engine
from torchgomea.mixing.gom import SELECTED_SHARE, OptimalMixing
from torchgomea.mixing.uhv_mixer import SetMixer
from torchgomea.mixing.uhv_sampler import ShrinkingSampler
from torchgomea.mixing.uhv_slots import SlotSchedule
from torchgomea.pareto.uhv_best import BestSet
from torchgomea.pareto.uhv_objective import SetObjective
from torchgomea.problem.task import Task


class SetEngine(Engine):
    """For a population of `size` sets.

    No model is too large: a linkage set has a covariance matrix only if it has fewer variables
    than the selection has members.
    """

    def __init__(self, mixer: SetMixer, size: int, tree: Tree | None, width: int | None) -> None:
        self.task, self.mixer, self._width = mixer.task, mixer, width
        points, dim = mixer.objective.points, mixer.objective.task.dim
        largest = (tree.max_size or int(SELECTED_SHARE * size) - 1) if tree else dim
        self.slots = SlotSchedule(points, dim, largest // dim, self.task.device)

    def mixing(self, clusters: int = 1) -> OptimalMixing:
        sampler = ShrinkingSampler(self.task, clusters, self.slots.count)
        return OptimalMixing(self.mixer, self.slots, sampler, self._width)


def set_mixer(objective: SetObjective, best: BestSet) -> SetMixer:
    return SetMixer(_task_of_sets(objective.task, objective.points), objective, best)


def _task_of_sets(task: Task, points: int) -> Task:
    """The same run, with the variables of all points laid end to end, and one objective."""
    sets = copy(task)
    sets.dim, sets.objectives = points * task.dim, 1
    sets.lower, sets.upper = task.lower.repeat(points), task.upper.repeat(points)
    sets.init = task.init[0].repeat(points), task.init[1].repeat(points)
    sets.gray_box = sets.signs = sets.x0 = None
    return sets
