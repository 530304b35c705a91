"""Putting GOM together for a run: the FOS, the sampling model and the way of evaluating."""

from typing import Literal

import numpy as np

from torchgomea.base.memory import BYTES_PER_COVARIANCE, require_memory
from torchgomea.linkage.fixed import FixedFOS
from torchgomea.linkage.learned import LearnedFOS
from torchgomea.linkage.models import FixedLinkage, Linkage, Tree
from torchgomea.linkage.waves import FOS, SizeClass
from torchgomea.mixing.black_box import BlackBoxMixer
from torchgomea.mixing.combined import CombinedMixer
from torchgomea.mixing.gom import OptimalMixing
from torchgomea.mixing.mixer import Mixer
from torchgomea.mixing.partial import AdditiveMixer
from torchgomea.sampling.cma import CMASampler
from torchgomea.sampling.samplers import AmalgamSampler, Sampler
from torchgomea.search.task import Task

SamplerName = Literal["amalgam", "cma"]


class MixingFactory:
    """What all populations of a run share. Models that cannot fit in memory are refused here."""

    def __init__(
        self,
        task: Task,
        linkage: Linkage,
        sampler: SamplerName = "amalgam",
        width: int | None = None,
        *,
        clusters: int = 1,
    ) -> None:
        self.task, self.sampler, self._width = task, sampler, width
        self.mixer = mixer_for(task, linkage)
        self._fixed: FixedFOS | None = None
        if isinstance(linkage, FixedLinkage):
            self._fixed = FixedFOS(linkage._sets(task.problem), task.gray_box, task.device)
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
        require_memory(
            BYTES_PER_COVARIANCE * clusters * entries,
            f"the matrices of {type(linkage).__name__} linkage on {task.dim:,} variables",
            "use Univariate(), Blocks(k) or FixedTree(max_size) with smaller sets",
        )

    def batch_population(self) -> int:
        """The solutions with which a wave, a row for each change, has the run's batch size."""
        sets = self.task.dim // self.typical_set
        width = min(sets, self._width) if self._width else self.mixer.widest(sets)
        return -(-self.task.batch_size // max(width, 1))

    def mixing(self, clusters: int = 1) -> OptimalMixing:
        """A fresh model, for a new population."""
        task = self.task
        fos: FOS = self._fixed or LearnedFOS(task.dim, self.largest_set, task.device)
        sampler: Sampler
        if self.sampler == "cma":
            sampler = CMASampler(task, clusters, fos.classes)
        else:
            sampler = AmalgamSampler(task, clusters, fos.count)
        return OptimalMixing(self.mixer, fos, sampler, self._width)


def _median_size(classes: list[SizeClass]) -> int:
    """The size of the set that the median variable is in."""
    variables = np.cumsum([(kind.sets.stop - kind.sets.start) * kind.size for kind in classes])
    return classes[np.searchsorted(variables, variables[-1] / 2, "right")].size


def mixer_for(task: Task, linkage: Linkage) -> Mixer:
    # A learned tree changes every generation and has sets that read most terms.
    if task.gray_box is None or isinstance(linkage, Tree):
        return BlackBoxMixer(task)
    if task.gray_box.combine is None and task.gray_box._is_plain and task.objectives == 1:
        return AdditiveMixer(task)
    return CombinedMixer(task)
