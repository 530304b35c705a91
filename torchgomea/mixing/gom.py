"""Gene-pool optimal mixing (GOM): all solutions of all clusters, a wave of sets at a time."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torchgomea.linkage.waves import Schedule, Wave
from torchgomea.mixing.acceptance import Acceptance
from torchgomea.mixing.mixer import Mixer
from torchgomea.problem.requests import Steps
from torchgomea.problem.solutions import Solutions
from torchgomea.sampling.gaussians import Gaussians, within_range
from torchgomea.sampling.membership import Membership
from torchgomea.sampling.samplers import Sampler
from torchgomea.state import Stateful

SELECTED_SHARE = 0.35
MEAN_SHIFT_LENGTH = 2.0
# A forced improvement keeps this much of the old value, and less on every further round.
_FORCED_WEIGHTS = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64)


@dataclass
class Round:
    """Who takes part in one generation of mixing."""

    x: Tensor  # [population, dim], live
    members: Tensor  # [clusters, s], the rows of x that each model is fitted to, best first
    varied: Solutions  # [n], a view of the population
    membership: Membership  # of the varied
    shifted: Tensor  # which of the varied follow the anticipated mean shift
    rule: Acceptance
    random: np.random.Generator
    stalled: bool
    centre: Tensor | None = None  # [1, dim], to sample around in place of the mean


class OptimalMixing(Stateful):
    """The model of one population, and the three ways in which it varies solutions."""

    saved = ("schedule", "sampler", "mean")

    def __init__(
        self, mixer: Mixer, schedule: Schedule, sampler: Sampler, width: int | None
    ) -> None:
        self.mixer, self.schedule, self.sampler = mixer, schedule, sampler
        self.mean: Tensor | None = None  # [clusters, dim], of the last selection
        self._task, self._width = mixer.task, width

    def reorder(self, previous: Tensor) -> None:
        """Let each of `[clusters]` go on from the `previous` cluster given for it."""
        self.schedule.reorder(previous)
        self.sampler.reorder(previous)
        self.mean = None if self.mean is None else self.mean[previous]

    def vary(self, round_: Round) -> Steps[Tensor]:
        """Mix every set, then shift whole solutions. Returns `[n]`, who made progress."""
        varied, rule, membership = round_.varied, round_.rule, round_.membership
        shift = self._learn(round_)
        progressed = torch.zeros(len(varied), dtype=torch.bool, device=self._task.device)
        for wave in self._waves(round_):
            gaussians = self.sampler.fit(wave, wave.select(round_.x, round_.members))
            if round_.centre is not None:
                gaussians.mean = wave.take(round_.centre)
            own_wave = wave.for_rows(membership.labels)
            values = self._repair(self._sample(round_, wave, gaussians, shift), own_wave)
            rule.lucky = self._allows_luck(wave, round_)
            before = varied.scores.fitness.clone()
            outcome = yield from self.mixer.mix(varied, own_wave, values, rule)
            progressed |= rule.progressed(varied.scores.fitness, before)
            successes = rule.successes(before, outcome)
            self.sampler.adapt(wave, gaussians, values, successes, membership, round_.stalled)
        self.sampler.end_generation()
        if shift is not None and len(round_.shifted):
            progressed[round_.shifted] |= yield from self._shift_whole(round_, shift)
        return progressed

    def force_improvements(self, round_: Round, rows: Tensor, donors: Solutions) -> Steps[None]:
        """Move `rows` of the varied towards their donors until they improve, else copy those."""
        labels, stuck = round_.membership.labels, round_.varied[rows]
        for weight in _FORCED_WEIGHTS:
            for wave in self._waves(round_):
                wave = wave.for_rows(None if labels is None else labels[rows])
                values = wave.take(donors.x).lerp(wave.take(stuck.x), weight)
                rule = round_.rule.for_rows(rows, strict=True)
                outcome = yield from self.mixer.mix(stuck, wave, self._repair(values, wave), rule)
                left = outcome.taken.sum(1) == 0
                if not left.all():
                    round_.varied[rows] = stuck
                    rows, stuck, donors = rows[left], stuck[left], donors[left]
                    if not len(rows):
                        return
        round_.varied[rows] = donors

    def _learn(self, round_: Round) -> Tensor | None:
        """Follow the selection. Returns the `[clusters, dim]` anticipated shift of its mean."""
        predecessors = self.schedule.learn(round_.x, round_.members, round_.random)
        if predecessors is not None:
            self.sampler.inherit(predecessors)
        previous, self.mean = self.mean, embedding_bag(round_.members, round_.x, mode="mean")
        if previous is None:
            return None
        return within_range(previous.sub_(self.mean).mul_(-MEAN_SHIFT_LENGTH))

    def _waves(self, round_: Round) -> list[Wave]:
        waves = self.schedule.waves(lambda k: self._width or self.mixer.width(k, round_.varied))
        return [waves[i] for i in round_.random.permutation(len(waves))]

    def _allows_luck(self, wave: Wave, round_: Round) -> bool:
        """Not where a set's model misses part of a block: a bad sample would undo the block."""
        block = self.schedule.block_size
        return block == 1 or block <= wave.size < round_.members.shape[1]

    def _sample(
        self, round_: Round, wave: Wave, gaussians: Gaussians, shift: Tensor | None
    ) -> Tensor:
        noise = self._task.normal(len(round_.varied), wave.width, wave.size)
        values = gaussians.sample(noise, round_.membership)
        if shift is None:
            return values
        step, multipliers = wave.take(shift), self.sampler.multipliers(wave)
        if multipliers is not None:
            step = step * multipliers.unsqueeze(-1)
        return values.index_add_(0, round_.shifted, _for_shifted(step, round_))

    def _repair(self, values: Tensor, wave: Wave) -> Tensor:
        """Clip to the bounds, and let padding repeat the first value of its set."""
        if wave.real is not None:
            values = torch.where(wave.real, values, values[..., :1])
        if self._task.bounded:
            values.clamp_(wave.pick(self._task.lower), wave.pick(self._task.upper))
        return values

    def _shift_whole(self, round_: Round, shift: Tensor) -> Steps[Tensor]:
        rows, rule = round_.shifted, round_.rule.for_rows(round_.shifted)
        x = round_.varied.x[rows].add_(_for_shifted(shift, round_))
        moved = yield from self.mixer.evaluate(self._task.clip(x))
        new, old = moved.scores.fitness, round_.varied.scores[rows].fitness
        taken = rule.judge(new.unsqueeze(1), old).taken[:, 0]
        if len(winners := taken.nonzero()[:, 0]):
            round_.varied[rows[winners]] = moved[winners]
            rule.notice(moved)
        return taken & rule.progressed(new, old)


def _for_shifted(values: Tensor, round_: Round) -> Tensor:
    """`[clusters, ...]` as one row for each shifted solution."""
    if round_.membership.labels is None:
        return values.expand(len(round_.shifted), *values.shape[1:])
    return values.index_select(0, round_.membership.labels[round_.shifted])
