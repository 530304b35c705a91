"""A generation of UHV-GOMEA as the program of Ha 2022 runs it. The thesis gives its outline."""

import numpy as np
from torch import Tensor

from torchgomea.algorithms.uhv.mixing import UHVMixer
from torchgomea.algorithms.uhv.population import UHVPopulation, Variation
from torchgomea.base.host import to_device, to_host
from torchgomea.linkage.waves import Wave
from torchgomea.mixing.acceptance import Improvement
from torchgomea.mixing.gom import Participants
from torchgomea.sampling.membership import Membership
from torchgomea.sampling.parameters import nis_limit, selection_size
from torchgomea.sampling.samplers import AmalgamSampler
from torchgomea.search.requests import Steps

_FORCED_WEIGHTS = tuple(0.5**k for k in range(1, 8))  # the authors' program: down to 1/128


class ThesisPopulation(UHVPopulation):
    """`stretch` counts the generations that ended with no multiplier above 1, and is never reset.

    Once it reaches the patience, 25 more than the variables of one point, the multipliers may
    fall below 1 for the rest of the run. Sampling then contracts around the selection's mean, not
    the elitist as in RV-GOMEA: gradient steps leave that one far ahead in a local optimum.
    """

    def __init__(self, mixer: UHVMixer, size: int, variation: Variation) -> None:
        super().__init__(mixer, size, variation)
        self.mixing.forced_weights = _FORCED_WEIGHTS
        self._patience = nis_limit(self.objective.task.dim)

    def evolve(self) -> Steps[None]:
        """Algorithm 2."""
        self._reorder()
        who = self._everyone(self.task.host_random())
        improved = yield from self.mixing.vary(who)
        self.stretches.add_(1).masked_fill_(improved, 0)
        if len(stuck := (self.stretches > self._patience).nonzero()[:, 0]):
            best = self.solutions.scores.fitness.argmin().expand(len(stuck))
            yield from self.mixing.force_improvements(who, stuck, self.solutions[best])
            self.stretches[stuck] = 0
        sampler = self.mixing.sampler
        assert isinstance(sampler, AmalgamSampler)
        self.stretch += bool(sampler.scaling.max() <= 1)
        self.ended = sampler.collapsed or self._is_one_point()

    def _everyone(self, random: np.random.Generator) -> Participants:
        """All but the elitist are varied, and a random `⌊τN/2⌋` of them follow the AMS."""
        solutions = self.solutions
        shifted = random.permutation(self.size - 1)[: selection_size(self.size) // 2]
        return Participants(
            solutions.x,
            self._selection(),
            varied=solutions[1:],
            membership=Membership(),
            shifted=to_device(shifted, self.task.device),
            rule=Improvement(self.task, random, solutions.scores.fitness.amin(0)),
            random=random,
            stalled=self.stretch >= self._patience,
            reselect=self._reselect,
        )

    def _selection(self) -> Tensor:
        """The `[1, s]` best rows, best first."""
        order = np.argsort(to_host(self.solutions.scores.fitness)[:, 0], kind="stable")
        return to_device(order[None, : selection_size(self.size)], self.task.device)

    def _reselect(self, wave: Wave) -> Tensor:
        """The wave's values in a fresh selection, whose best then becomes the elitist in row 0."""
        members, solutions = self._selection(), self.solutions
        values = wave.select(solutions.x, members)
        solutions[:1] = solutions[members[0, :1]]
        return values
