"""The GOMEA for a black box, which learns its linkage."""

from collections.abc import Callable

from torch import Tensor

from torchgomea.algorithms.mo_rv_gomea import MORVGOMEA
from torchgomea.algorithms.multi_objective import MultiObjectiveSearch
from torchgomea.algorithms.multistart import MultiStart
from torchgomea.algorithms.relinking import Relinking
from torchgomea.algorithms.rv_gomea import RVGOMEA
from torchgomea.algorithms.single_objective import SingleObjectiveSearch
from torchgomea.linkage.models import LARGEST_SET, Linkage, Univariate
from torchgomea.linkage.probing import Interactions
from torchgomea.mixing.factory import SamplerName
from torchgomea.pareto.archive import Archive
from torchgomea.search.task import Task


def learning_gomea(
    task: Task, best: Callable[[], Tensor] | None = None, archive: Archive | None = None
) -> Relinking:
    """Univariate, until probing around the `best` point finds blocks. Those get the CMA sampler.

    A block of over half of the variables is left to the member with a full model.
    """

    def restart(linkage: Linkage) -> MultiStart:
        sampler: SamplerName = "amalgam" if linkage == Univariate() else "cma"
        if archive is None:
            return RVGOMEA(sampler=sampler)._multistart(task, linkage)
        return MORVGOMEA(linkage, sampler)._multistart(task, linkage, archive)

    starts = restart(Univariate())
    search = MultiObjectiveSearch(starts, archive) if archive is not None else None
    interactions = Interactions(task, max(1, min(LARGEST_SET, task.dim // 2)))
    return Relinking(search or SingleObjectiveSearch(starts), restart, interactions, best)
