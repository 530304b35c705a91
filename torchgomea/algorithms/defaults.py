"""The algorithm that `minimize(problem)` runs."""

from torchgomea.algorithms.mo_rv_gomea import MORVGOMEA
from torchgomea.algorithms.rv_gomea import RVGOMEA
from torchgomea.algorithms.search import Algorithm
from torchgomea.problem.task import Task


def choose_algorithm(task: Task) -> Algorithm:
    return RVGOMEA() if task.objectives == 1 else MORVGOMEA()
