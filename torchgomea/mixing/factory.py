"""Putting GOM together for a run: the FOS, the sampling model and the way of evaluating."""

from typing import Literal

import numpy as np

from torchgomea.base.memory import BYTES_PER_COVARIANCE, require_memory
from torchgomea.linkage.fixed import FixedFOS
from torchgomea.linkage.learned import LearnedFOS
from torchgomea.linkage.models import FixedLinkage, FixedTree, Linkage, Tree
from torchgomea.linkage.waves import FOS, SizeClass
from torchgomea.mixing.black_box import BlackBoxMixer
from torchgomea.mixing.combined import CombinedMixer
from torchgomea.mixing.form import OURS, Form
from torchgomea.mixing.gom import OptimalMixing
from torchgomea.mixing.learned_sets import LearnedSetsMixer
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
        form: Form = OURS,
    ) -> None:
        self.task, self.sampler, self.form = task, sampler, form
        self.mixer, self._width = mixer_for(task, linkage, form), width
        if isinstance(self.mixer, LearnedSetsMixer):
            self._width = 1
        elif form.paper and not isinstance(self.mixer, AdditiveMixer):
            self._width = width or 1  # only on a plain sum does a wave equal its sets in turn
        self._fixed: FixedFOS | None = None
        if isinstance(linkage, FixedLinkage):
            if isinstance(linkage, FixedTree):
                sets = linkage._sets(task.problem, fill=form.paper)
            else:
                sets = linkage._sets(task.problem)
            self._fixed = FixedFOS(sets, task.structure, task.device)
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
        task, fill = self.task, self.form.paper
        fos: FOS = self._fixed or LearnedFOS(task.dim, self.largest_set, task.device, fill=fill)
        sampler: Sampler
        if self.sampler == "cma":
            sampler = CMASampler(task, clusters, fos.classes)
        else:
            sampler = AmalgamSampler(task, clusters, fos.count)
        return OptimalMixing(self.mixer, fos, sampler, self._width, self.form)


def _median_size(classes: list[SizeClass]) -> int:
    """The size of the set that the median variable is in."""
    variables = np.cumsum([(kind.sets.stop - kind.sets.start) * kind.size for kind in classes])
    return classes[np.searchsorted(variables, variables[-1] / 2, "right")].size


def mixer_for(task: Task, linkage: Linkage, form: Form = OURS) -> Mixer:
    box, is_learned = task.structure, isinstance(linkage, Tree)
    # A learned tree's sets overlap, so only full evaluations can try many in one call.
    if box is None or (is_learned and not form.paper):
        return BlackBoxMixer(task, judges_each=form.paper)
    is_additive = box.combine is None and box.is_plain and task.objectives == 1
    partial = AdditiveMixer(task) if is_additive else CombinedMixer(task)
    return LearnedSetsMixer(partial) if is_learned else partial
