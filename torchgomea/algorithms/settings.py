"""Checks and defaults for the settings that the GOMEAs share."""

from typing import Any

from torchgomea.base.arguments import one_of, optional_whole_number
from torchgomea.base.memory import MEMORY_BUDGET, POPULATION_COPIES, fitting
from torchgomea.linkage.models import FixedTree, FromTerms, Linkage, Tree, Univariate, check_linkage
from torchgomea.mixing.factory import SAMPLERS, MixingFactory
from torchgomea.sampling.parameters import SELECTION_FRACTION, SMALLEST_POPULATION, guideline_size
from torchgomea.search.task import Task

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


def first_cluster_size(
    linkage: Linkage, sampler: str, factory: MixingFactory, clusters: int = 1
) -> int:
    """Solutions for each cluster of the first population: enough to model a typical set."""
    size = factory.typical_set
    if isinstance(linkage, Tree | FixedTree):
        size = min(factory.largest_set, _TREE_SET_SIZE)
    if size == 1:
        return _PAPER_POPULATION
    if sampler == "cma":  # it learns over many generations
        return _PAPER_POPULATION + min(size, _MOST_EXTRA_FOR_CMA)
    most = fitting(POPULATION_COPIES * clusters * factory.mixer.row_bytes)
    if SELECTION_FRACTION * most <= size and not isinstance(linkage, FromTerms | Tree | FixedTree):
        raise ValueError(
            f"sets of {size:,} variables need more solutions than fit in "
            f'{MEMORY_BUDGET / 1e9:.0f} GB; use Univariate(), smaller sets or sampler="cma", '
            "or give a population"
        )
    return max(_PAPER_POPULATION, min(int(guideline_size("full", size)), most))
