"""What RV-GOMEA and MO-RV-GOMEA share: their settings, first sizes and stretches."""

from typing import ClassVar, get_args

import torch
from torch import Tensor

from torchgomea.algorithms.multistart import Population
from torchgomea.base.arguments import one_of, optional_whole_number, true_or_false
from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.memory import MEMORY_BUDGET, POPULATION_COPIES, fitting
from torchgomea.linkage.incidence import set_sizes
from torchgomea.linkage.models import FixedTree, FromTerms, Linkage, Tree, Univariate, check_linkage
from torchgomea.mixing.factory import MixingFactory, SamplerName
from torchgomea.mixing.form import Form
from torchgomea.mixing.gom import OptimalMixing
from torchgomea.sampling.parameters import SELECTION_FRACTION, SMALLEST_POPULATION, guideline_size
from torchgomea.sampling.redrawing import OutOfBounds, redraws
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

_BASE_POPULATION = 10  # n_base for each cluster, Bouter et al. 2017, section 4.2
_BASE_FOR_BLOCKS = 50  # n_base on SoREB, Bouter et al. 2021, section 9.2
_MOST_EXTRA_FOR_CMA = 50  # Ours: CMA learns over many generations, so more solutions add little
_TREE_SET_SIZE = 5  # Ours: a tree has small sets to work with until the IMS suits its large ones


class MixingPopulation(Population):
    """A population whose `varied` solutions are changed by GOM."""

    saved: ClassVar[tuple[str, ...]] = (*Population.saved, "mixing", "stretches", "stretch")

    def __init__(self, mixing: OptimalMixing, size: int, varied: int) -> None:
        super().__init__(mixing.mixer.task, size)
        self.mixing = mixing
        # NIS, the no-improvement stretch in generations: of each solution, and of the population.
        self.stretches = torch.zeros(varied, dtype=torch.int64, device=self.task.device)
        self.stretch = 0

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        return self.mixing.mixer.evaluate(x)

    def models_data(self, members: Array) -> tuple[Tensor, Tensor]:
        """The `x` and `members` of `Participants`, for the `[clusters, s]` rows now selected.

        The papers estimate once, from these values. We read the rows anew in each wave.
        """
        rows = to_device(members, self.task.device)
        if not self.mixing.form.paper:
            return self.solutions.x, rows
        places = torch.arange(rows.numel(), device=rows.device).view_as(rows)
        return self.solutions.x[rows.flatten()], places

    def update_nis(self, improved: Tensor) -> Array:
        """Count a generation in which `[varied]` solutions `improved`. Returns each one's NIS."""
        nis = to_host(self.stretches.add_(1).masked_fill_(improved, 0))
        self.stretch = self.stretch + 1 if nis.min() else 0
        return nis


def read_form(paper: bool, out_of_bounds: OutOfBounds | None) -> Form:
    return Form(true_or_false("paper", paper), redraws(out_of_bounds))


def check_mixing(linkage: object, sampler: object, population: object, width: object) -> None:
    check_linkage(linkage)
    one_of("sampler", sampler, get_args(SamplerName))
    optional_whole_number("population", population, SMALLEST_POPULATION)
    optional_whole_number("width", width)


def default_linkage(task: Task) -> Linkage:
    return Univariate() if task.structure is None else FromTerms()


def first_cluster_size(linkage: Linkage, factory: MixingFactory, clusters: int = 1) -> int:
    """Solutions for each cluster of the first population: enough for its model, and a batch."""
    for_batch = -(-factory.batch_population() // clusters)
    return max(_size_for_model(linkage, factory, clusters), for_batch)


def _size_for_model(linkage: Linkage, factory: MixingFactory, clusters: int) -> int:
    """Enough to model a typical linkage set."""
    size, box = factory.typical_set, factory.task.structure
    if factory.form.paper:  # the papers choose by the problem, whatever the model
        if isinstance(linkage, Tree | FixedTree | Univariate):
            size = 1 if box is None else set_sizes(FromTerms()._sets(factory.task.problem)).max()
        return _BASE_POPULATION if size == 1 else _BASE_FOR_BLOCKS
    if isinstance(linkage, Tree | FixedTree):
        size = min(factory.largest_set, _TREE_SET_SIZE)
    if size == 1:
        return _BASE_POPULATION
    if factory.sampler == "cma":
        return _BASE_POPULATION + min(size, _MOST_EXTRA_FOR_CMA)
    budget = factory.task.budget
    most = fitting(POPULATION_COPIES * clusters * factory.mixer.row_bytes, budget)
    if SELECTION_FRACTION * most <= size and not isinstance(linkage, FromTerms | Tree | FixedTree):
        raise ValueError(
            f"sets of {size:,} variables need more solutions than fit in "
            f"{(budget or MEMORY_BUDGET) / 1e9:.3g} GB; use Univariate(), smaller sets or "
            'sampler="cma", or give a population'
        )
    # For blocks of five, this is the 50 that the papers give SoREB.
    return max(_BASE_POPULATION, min(int(guideline_size("full", size)), most))
