"""Gene-pool optimal mixing (GOM): all solutions of all clusters, a wave of linkage sets at a time.

Sections and figures are those of Bouter et al. 2017. Bouter et al. 2021 has the same steps for one
objective, in Algorithm 2 and section 7.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torchgomea.base.state import Stateful
from torchgomea.linkage.waves import FOS, Wave
from torchgomea.mixing.acceptance import Acceptance
from torchgomea.mixing.form import OURS, Form
from torchgomea.mixing.mixer import Mixer
from torchgomea.mixing.trail import Trail
from torchgomea.sampling.gaussians import Gaussians, within_range
from torchgomea.sampling.membership import Membership
from torchgomea.sampling.parameters import AMS_LENGTH
from torchgomea.sampling.redrawing import draw_again, shifted_within
from torchgomea.sampling.samplers import Sampler
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions

# Alpha, the weight of the old value in each round of a forced improvement (2021, section 7.4).
_FORCED_WEIGHTS = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64)
_FORCED_ROUNDS_ON_A_FRONT = 4  # figure 7


@dataclass
class Participants:
    """Who takes part in one generation of mixing."""

    x: Tensor  # [rows, dim]: the live population, or in the papers' form a copy of the selection
    members: Tensor  # [clusters, s], the rows of x that each model is fitted to, best first
    varied: Solutions  # [n], a view of the population
    membership: Membership  # of the varied
    shifted: Tensor  # which of the varied follow the anticipated mean shift (AMS)
    rule: Acceptance
    random: np.random.Generator
    stalled: bool  # whether the population's NIS has reached its limit
    centre: Tensor | None = None  # [1, dim], to sample around in place of the mean
    reselect: Callable[[Wave], Tensor] | None = None  # a wave's values in a selection of its own


class OptimalMixing(Stateful):
    """One population's model, and its three variations: GOM, AMS and forced improvements."""

    saved = ("schedule", "sampler", "mean")
    forced_weights: tuple[float, ...] = _FORCED_WEIGHTS

    def __init__(
        self, mixer: Mixer, fos: FOS, sampler: Sampler, width: int | None, form: Form = OURS
    ) -> None:
        self.mixer, self.schedule, self.sampler, self.form = mixer, fos, sampler, form
        self.mean: Tensor | None = None  # [clusters, dim], of the last selection
        self.trail: Trail | None = None  # of the latest generation
        self._task, self._width = mixer.task, width
        self._redraws = form.redraws and self._task.bounded

    def reorder(self, previous: Tensor) -> None:
        """Let each of `[clusters]` go on from the `previous` cluster given for it."""
        self.schedule.reorder(previous)
        self.sampler.reorder(previous)
        self.mean = None if self.mean is None else self.mean[previous]

    def vary(self, who: Participants) -> Steps[Tensor]:
        """GOM with every linkage set, then AMS on whole solutions. Returns `[n]`, who improved."""
        varied, rule, membership = who.varied, who.rule, who.membership
        shift = self._learn(who)  # linkage learning, 3.2, and the AMS, 3.5
        improved = torch.zeros(len(varied), dtype=torch.bool, device=self._task.device)
        trail = self.trail = Trail(varied)
        for turn, wave in enumerate(self._waves(who)):
            if turn and not self.mixer.spares_best:  # the search has the best of the first turn
                trail.note(wave)
            selection = who.reselect(wave) if who.reselect else wave.select(who.x, who.members)
            gaussians = self.sampler.fit(wave, selection)  # figure 3
            if who.centre is not None:
                gaussians.mean = wave.take(who.centre)
            if self._task.real is not None:
                variables = wave.indices(self._task.device)
                gaussians.deviation = self._task.alive(
                    gaussians.deviation, gaussians.mean, variables
                )
            own_wave = wave.for_rows(membership.labels)
            values = self._sample(who, wave, gaussians, shift)  # figure 4
            values = self._repair(self._with_genes(values, selection, who, own_wave), own_wave)
            rule.accepts_worse = self._may_accept_worse(wave, who)
            before = varied.scores.fitness.clone()
            outcome = yield from self.mixer.mix(varied, own_wave, values, rule)  # figure 4
            improved |= rule.progressed(varied.scores.fitness, before)
            successes = rule.successes(before, outcome)  # for SDR-AVS, figure 5
            self.sampler.adapt(wave, gaussians, values, successes, membership, who.stalled)
        trail.close()
        self.sampler.end_generation()
        if shift is not None and len(who.shifted):
            improved[who.shifted] |= yield from self._shift_whole(who, shift)  # figure 6
        return improved

    def force_improvements(self, who: Participants, rows: Tensor, donors: Solutions) -> Steps[None]:
        """Figure 7: move `rows` towards their donors until they improve, or copy those."""
        labels, stuck = who.membership.labels, who.varied[rows]
        is_short = self.form.paper and self._task.objectives > 1
        for weight in self.forced_weights[: _FORCED_ROUNDS_ON_A_FRONT if is_short else None]:
            for wave in self._waves(who):
                wave = wave.for_rows(None if labels is None else labels[rows])
                values = wave.take(donors.x).lerp(wave.take(stuck.x), weight)
                if self._task.labels is not None:  # nothing lies between two labels
                    values = values.where(wave.pick(self._task.labels) == 0, wave.take(donors.x))
                rule = who.rule.for_rows(rows, strict=True)
                outcome = yield from self.mixer.mix(stuck, wave, self._repair(values, wave), rule)
                left = outcome.taken.sum(1) == 0
                if not left.all():
                    who.varied[rows] = stuck
                    rows, stuck, donors = rows[left], stuck[left], donors[left]
                    if not len(rows):
                        return
        who.varied[rows] = donors

    def _learn(self, who: Participants) -> Tensor | None:
        """Follow the selection. Returns the `[clusters, dim]` AMS: δ times the move of its mean."""
        predecessors = self.schedule.learn(who.x, who.members, who.random)
        if predecessors is not None:
            self.sampler.inherit(predecessors)
        previous, self.mean = self.mean, embedding_bag(who.members, who.x, mode="mean")
        if previous is None:
            return None
        return self._task.ordered(within_range(previous.sub_(self.mean).mul_(-AMS_LENGTH)))

    def _waves(self, who: Participants) -> Iterator[Wave]:
        waves = self.schedule.waves(lambda k: self._width or self.mixer.width(k, who.varied))
        return (waves[i] for i in who.random.permutation(len(waves)))

    def _may_accept_worse(self, wave: Wave, who: Participants) -> bool:
        """Ours: not where a model misses part of a block, as a bad sample would undo the block."""
        block = self.schedule.block_size
        return self.form.paper or block == 1 or block <= wave.size < who.members.shape[1]

    def _sample(
        self, who: Participants, wave: Wave, gaussians: Gaussians, shift: Tensor | None
    ) -> Tensor:
        """New `[n, width, size]` values. The `shifted` get the AMS too, times the multiplier."""
        noise = self._task.wave_noise(len(who.varied), wave.width, wave.size)
        values = gaussians.sample(noise, who.membership)
        if self._redraws:
            self._draw_again(values, who.membership, wave, gaussians)
        if shift is None:
            return values
        step, multipliers = wave.take(shift), self.sampler.multipliers(wave)
        if multipliers is not None:
            step = step * multipliers.unsqueeze(-1)
        rows, steps = who.shifted, _for_shifted(step, who)
        if not self._redraws:
            return values.index_add_(0, rows, steps)
        lower, upper = (b.expand_as(values)[rows] for b in self._bounds(wave, who.membership))
        return values.index_copy_(0, rows, shifted_within(values[rows], steps, lower, upper))

    def _with_genes(
        self, values: Tensor, selection: Tensor, who: Participants, wave: Wave
    ) -> Tensor:
        """As in discrete GOMEA, the categories of a set are copied from one donor."""
        task, clusters = self._task, who.membership.labels
        if task.labels is None:
            return values
        rows = (task.uniform(len(values), wave.width) * selection.shape[1]).long()
        sets = torch.arange(wave.width, device=task.device)
        donors = selection[0 if clusters is None else clusters[:, None], rows, sets]
        return task.inherit(values, donors, wave.indices(task.device))

    def _draw_again(
        self, values: Tensor, membership: Membership, wave: Wave, gaussians: Gaussians
    ) -> None:
        """A multiplier is halved where nearly all draws have failed."""

        def draw(rows: Tensor) -> Tensor:
            noise = self._task.wave_noise(len(rows), wave.width, wave.size)
            return gaussians.sample(noise, membership.of_rows(rows))

        excess = draw_again(values, draw, *self._bounds(wave, membership))
        if (multipliers := self.sampler.multipliers(wave)) is not None:
            multipliers /= 1 + (membership.total(excess) > 0)

    def _bounds(self, wave: Wave, membership: Membership) -> tuple[Tensor, Tensor]:
        wave = wave.for_rows(membership.labels)
        return wave.pick(self._task.lower), wave.pick(self._task.upper)

    def _repair(self, values: Tensor, wave: Wave) -> Tensor:
        """Clip to the bounds, and let padding repeat the first value of its set."""
        if wave.real is not None:
            values = torch.where(wave.real, values, values[..., :1])
        if self._task.bounded:
            values.clamp_(wave.pick(self._task.lower), wave.pick(self._task.upper))
        return values

    def _shift_whole(self, who: Participants, shift: Tensor) -> Steps[Tensor]:
        """The second round of AMS, on all variables at once. Says who of the shifted improved."""
        rows, rule = who.shifted, who.rule.for_rows(who.shifted)
        task, x, steps = self._task, who.varied.x[rows], _for_shifted(shift, who)
        if self._redraws:
            x = shifted_within(x, steps, task.lower, task.upper)
        else:
            x = task.clip(x.add_(steps))
        moved = yield from self.mixer.evaluate(x)
        new, old = moved.scores.fitness, who.varied.scores[rows].fitness
        taken = rule.judge(new.unsqueeze(1), old).taken[:, 0]
        if len(winners := taken.nonzero()[:, 0]):
            who.varied[rows[winners]] = moved[winners]
            rule.notice(moved)
        return taken & rule.progressed(new, old)


def _for_shifted(values: Tensor, who: Participants) -> Tensor:
    """`[clusters, ...]` as one row for each shifted solution."""
    if who.membership.labels is None:
        return values.expand(len(who.shifted), *values.shape[1:])
    return values.index_select(0, who.membership.labels[who.shifted])
