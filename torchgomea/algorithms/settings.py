"""Checks and defaults for the settings that the GOMEAs share."""

from typing import Any

from torchgomea.arguments import MEMORY_BUDGET, one_of, optional_whole_number
from torchgomea.linkage.models import FixedTree, FromTerms, Linkage, Tree, Univariate, check_linkage
from torchgomea.mixing.engine import SAMPLERS, Engine
from torchgomea.mixing.gom import SELECTED_SHARE
from torchgomea.problem.task import Task

SMALLEST_POPULATION = 4
_PAPER_POPULATION = 10
_MOST_EXTRA_FOR_CMA = 50
_COPIES = 4  # of a population that a wave of large sets makes
# A tree has small sets to work with until multi-start has grown enough for its large ones.
_TREE_SET_SIZE = 5


def check_mixing(linkage: Any, sampler: Any, population: Any, width: Any) -> None:
    check_linkage(linkage)
    one_of("sampler", sampler, SAMPLERS)
    optional_whole_number("population", population, SMALLEST_POPULATION)
    optional_whole_number("width", width)


def default_linkage(task: Task) -> Linkage:
    return Univariate() if task.gray_box is None else FromTerms()


def first_cluster_size(linkage: Linkage, sampler: str, engine: Engine, clusters: int = 1) -> int:
    """Solutions for each cluster of the first population: enough to model a typical set."""
    size = engine.typical_set
    if isinstance(linkage, Tree | FixedTree):
        size = min(engine.largest_set, _TREE_SET_SIZE)
    if size == 1:
        return _PAPER_POPULATION
    if sampler == "cma":  # it learns over many generations
        return _PAPER_POPULATION + min(size, _MOST_EXTRA_FOR_CMA)
    fitting = MEMORY_BUDGET // (_COPIES * clusters * engine.mixer.row_bytes)
    if SELECTED_SHARE * fitting <= size and not isinstance(linkage, FromTerms | Tree | FixedTree):
        raise ValueError(
            f"sets of {size:,} variables need more solutions than fit in "
            f'{MEMORY_BUDGET / 1e9:.0f} GB; use Univariate(), smaller sets or sampler="cma", '
            "or give a population"
        )
    return max(_PAPER_POPULATION, min(int(17 + 3 * size**1.5), fitting))
