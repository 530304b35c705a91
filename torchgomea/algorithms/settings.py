"""Checks and defaults for the settings that the GOMEAs share."""

from typing import Any

from torchgomea.arguments import one_of, optional_whole_number
from torchgomea.linkage.models import FixedTree, FromTerms, Linkage, Tree, Univariate, check_linkage
from torchgomea.mixing.engine import SAMPLERS, Engine
from torchgomea.problem.task import Task

SMALLEST_POPULATION = 4
_PAPER_POPULATION = 10
_MOST_EXTRA_FOR_CMA = 50
# A tree has small sets to work with until multi-start has grown enough for its large ones.
_TREE_SET_SIZE = 5


def check_mixing(linkage: Any, sampler: Any, population: Any, width: Any) -> None:
    check_linkage(linkage)
    one_of("sampler", sampler, SAMPLERS)
    optional_whole_number("population", population, SMALLEST_POPULATION)
    optional_whole_number("width", width)


def default_linkage(task: Task) -> Linkage:
    return Univariate() if task.gray_box is None else FromTerms()


def first_cluster_size(linkage: Linkage, sampler: str, engine: Engine) -> int:
    """Solutions for each cluster of the first population: enough to model a typical set."""
    size = engine.typical_set
    if isinstance(linkage, Tree | FixedTree):
        size = min(engine.largest_set, _TREE_SET_SIZE)
    if size == 1:
        return _PAPER_POPULATION
    if sampler == "cma":  # it learns over many generations
        return _PAPER_POPULATION + min(size, _MOST_EXTRA_FOR_CMA)
    return int(17 + 3 * size**1.5)
