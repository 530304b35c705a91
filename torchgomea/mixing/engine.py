"""Putting mixing together for a run: linkage model, sampler and way of evaluating."""

import numpy as np

from torchgomea.arguments import MEMORY_BUDGET
from torchgomea.linkage.fixed import FixedSchedule
from torchgomea.linkage.learned import LearnedSchedule
from torchgomea.linkage.models import FixedLinkage, Linkage, Tree
from torchgomea.linkage.waves import Schedule, SizeClass
from torchgomea.mixing.additive import AdditiveMixer
from torchgomea.mixing.black_box import BlackBoxMixer
from torchgomea.mixing.combined import CombinedMixer
from torchgomea.mixing.gom import OptimalMixing
from torchgomea.mixing.mixer import Mixer
from torchgomea.problem.task import Task
from torchgomea.sampling.cma import CMASampler
from torchgomea.sampling.samplers import AmalgamSampler, Sampler

SAMPLERS = ("amalgam", "cma")
# Bytes for each entry of a cluster's matrices: the matrix, its factor and temporaries.
_BYTES_PER_ENTRY = 48


class Engine:
    """What all populations of a run share. Models that cannot fit in memory are refused here."""

    def __init__(
        self,
        task: Task,
        linkage: Linkage,
        sampler: str = "amalgam",
        width: int | None = None,
        *,
        clusters: int = 1,
    ) -> None:
        self.task, self._sampler, self._width = task, sampler, width
        self.mixer = _mixer_for(task, linkage)
        self._fixed: FixedSchedule | None = None
        if isinstance(linkage, FixedLinkage):
            self._fixed = FixedSchedule(linkage._sets(task.problem), task.gray_box, task.device)
            classes = self._fixed.classes
            self.largest_set = classes[-1].size
            self.typical_set = _median_size(classes)
            entries = self.largest_set**2
            if sampler == "cma":  # it keeps every set's matrix
                entries = sum(
                    (k.sets.stop - k.sets.start) * k.size**2 for k in classes if k.size > 1
                )
        else:
            assert isinstance(linkage, Tree)
            if sampler == "cma":
                raise ValueError(
                    'sampler="cma" adapts to sets that stay the same, and Tree() changes them; '
                    'use FixedTree(), or sampler="amalgam"'
                )
            self.largest_set = self.typical_set = min(linkage.max_size or task.dim, task.dim)
            entries = task.dim**2
        needed = _BYTES_PER_ENTRY * clusters * entries
        if needed > MEMORY_BUDGET:
            raise ValueError(
                f"{type(linkage).__name__} linkage on {task.dim:,} variables needs about "
                f"{needed / 1e9:,.0f} GB for its matrices, above the limit of "
                f"{MEMORY_BUDGET / 1e9:.0f} GB; use Univariate(), Blocks(k) or FixedTree(max_size) "
                "with smaller sets"
            )

    def mixing(self, clusters: int = 1) -> OptimalMixing:
        """A fresh model, for a new population."""
        task = self.task
        schedule: Schedule = self._fixed or LearnedSchedule(task.dim, self.largest_set, task.device)
        sampler: Sampler
        if self._sampler == "cma":
            sampler = CMASampler(task, clusters, schedule.classes)
        else:
            sampler = AmalgamSampler(task, clusters, schedule.count)
        return OptimalMixing(self.mixer, schedule, sampler, self._width)


def _median_size(classes: list[SizeClass]) -> int:
    """The size of the set that the median variable is in."""
    variables = np.cumsum([(kind.sets.stop - kind.sets.start) * kind.size for kind in classes])
    return classes[np.searchsorted(variables, variables[-1] / 2, "right")].size


def _mixer_for(task: Task, linkage: Linkage) -> Mixer:
    # A learned tree changes every generation and has sets that read most terms.
    if task.gray_box is None or isinstance(linkage, Tree):
        return BlackBoxMixer(task)
    if task.gray_box.combine is None and task.objectives == 1:
        return AdditiveMixer(task)
    return CombinedMixer(task)
