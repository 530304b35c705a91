"""Which changes a solution keeps when there are several objectives.

Bouter et al. 2017, section 3.3, with the two options of Luong et al. 2018, section 3.4.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.indexing import as_weights
from torchgomea.mixing.acceptance import Acceptance, Outcome, Verdict
from torchgomea.pareto.archive import Archive
from torchgomea.pareto.copies import Columns, Copies
from torchgomea.search.solutions import Solutions

# A solution takes one sideways move in a wave, so it need not weigh all that a wide one has.
_CANDIDATES_PER_SOLUTION = 16


@dataclass
class Scalarisation:
    """Each solution's Tchebycheff distance to the utopian point (2018, eq. 1)."""

    weights: Array  # [n, m]
    utopia: Array | None  # [m]; None for the best value so far in each objective

    def gains(self, rows: Array, new: Array, old: Array, archive: Archive) -> Array:
        utopia, weights = self.utopia, self.weights[rows]
        if utopia is None:
            utopia = np.minimum(archive.fitness.min(0), new)
        return (weights * abs(old - utopia)).max(1) - (weights * abs(new - utopia)).max(1)


class Dominance(Acceptance):
    """A change is better if it dominates, or improves a single-objective cluster's objective."""

    focus: Tensor  # [m, n, 1]: each solution's weights on the objectives, 0 if it ignores one

    def compare(self, new: Tensor, old: Tensor) -> tuple[Verdict, Tensor, Tensor]:
        """The verdict without sideways moves; the `[n, width]` trade-offs; and weighted changes."""
        change = new.permute(2, 0, 1) - old.T.unsqueeze(-1)  # [m, n, width]
        gains = change.amin(0) < 0
        change *= self.focus
        # An invalid point is infinite, which makes this NaN or infinite, and so neither case.
        loss = change.amax(0)
        better = gains & (loss <= 0)
        slope = change.sum(0)
        # Dividing by 0 or 1 is three times faster than `masked_fill` on a mask as random as this.
        cost = slope.clamp_min(torch.finfo(slope.dtype).min)
        cost.div_(as_weights(better, slope.dtype))
        verdict = Verdict(better, cost.nan_to_num_(torch.inf, torch.inf, torch.inf))
        return verdict, gains & (loss > 0), slope

    def keeps(self, joint: Tensor, anchor: Tensor) -> Tensor:
        return self.judge(joint.unsqueeze(1), anchor).taken[:, 0] | (joint == anchor).all(1)

    def progressed(self, after: Tensor, before: Tensor) -> Tensor:
        return (after != before).any(1)


@dataclass
class ParetoAcceptance(Dominance):
    """A trade-off is tolerated if the archive admits it, or it shortens a scalarised distance."""

    archive: Archive
    random: np.random.Generator
    focus: Tensor
    may_trade: Array  # [n], false in single-objective clusters
    scalarisation: Scalarisation | None = None
    by_archive: bool = True
    additive: bool = False  # whether the objectives are plain sums of terms
    _admitted: list[Array] = field(default_factory=list)  # rows, since the last wave
    _rows: Array | None = None  # of the whole rule, if this one is for some
    _copies: Copies | None = None

    def judge(self, new: Tensor, old: Tensor) -> Verdict:
        verdict, trade_offs, slope = self.compare(new, old)
        if not self.may_trade.any():
            return verdict
        places, values, stride = self._candidates(trade_offs, new)
        if len(places):
            verdict.sideways = self._sideways(places, values, new, old)
            if stride > 1 or self.additive:
                verdict.downhill = (slope < 0) | verdict.better, self.focus[..., 0].T
        return verdict

    def notice(self, solutions: Solutions, changed: Columns | None = None) -> None:
        if changed is None:
            self._copies = None
        else:
            self._copies = self._copies or Copies()
            self._copies.note_wave(changed)
        admitted = self.archive.offer(solutions, self._copies)
        self._admitted.append(admitted if self._rows is None else self._rows[admitted])

    def successes(self, before: Tensor, outcome: Outcome) -> Tensor:
        """The accepted changes of the solutions that the archive admitted (2017, figure 5)."""
        admitted = np.zeros((len(before), 1), np.uint8)
        for rows in self._admitted:
            admitted[rows] = 1
        self._admitted.clear()
        # Bytes broadcast twenty times faster than bools.
        both = outcome.taken.view(torch.uint8) * to_device(admitted, before.device)
        return both.view(torch.bool)

    def for_rows(self, rows: Tensor, *, strict: bool = False) -> "ParetoAcceptance":
        on_host, scalarisation = to_host(rows), self.scalarisation
        return replace(
            self,
            focus=self.focus[:, rows],
            may_trade=self.may_trade[on_host] & (not strict),
            scalarisation=scalarisation
            and replace(scalarisation, weights=scalarisation.weights[on_host]),
            _rows=on_host if self._rows is None else self._rows[on_host],
            _copies=None,
        )

    def _candidates(self, trade_offs: Tensor, new: Tensor) -> tuple[Array, Array, int]:
        """The `[k, 2]` places and the values of one trade-off in so many, with few read-backs."""
        if new.shape[1] <= _CANDIDATES_PER_SOLUTION:
            table = to_host(new.masked_fill(~trade_offs.unsqueeze(-1), torch.nan))
            is_open = ~np.isnan(table[..., 0])
            return np.argwhere(is_open), table[is_open], 1
        places = trade_offs.nonzero()
        stride = max(1, -(-len(places) // (_CANDIDATES_PER_SOLUTION * len(new))))
        places = places[int(self.random.integers(stride)) :: stride]
        table = to_host(torch.cat([places.double(), new[places[:, 0], places[:, 1]].double()], 1))
        return table[:, :2].astype(int), table[:, 2:], stride

    def _sideways(self, places: Array, values: Array, new: Tensor, old: Tensor) -> Tensor:
        """Of these trade-offs, a tolerable one for each solution that has any."""
        rows, columns = places.T
        merit = np.where(self.may_trade[rows] & (values[:, 0] < np.inf), 0.0, -np.inf)
        open_ = np.flatnonzero(merit == 0)
        if self.scalarisation is not None:
            own = rows[open_]
            merit[open_] = self.scalarisation.gains(
                own, values[open_], to_host(old)[own], self.archive
            )
            open_ = open_[merit[open_] <= 0]
        tolerated = merit > 0
        if self.by_archive:
            tolerated[open_] = self.archive.admits(values[open_].astype(float))
        candidates = self.random.permutation(np.flatnonzero(tolerated))
        candidates = candidates[np.argsort(-merit[candidates].clip(0), kind="stable")]
        chosen = candidates[np.unique(rows[candidates], return_index=True)[1]]
        flat = to_device(rows[chosen] * new.shape[1] + columns[chosen], new.device)
        sideways = new.new_zeros(new.shape[:2], dtype=torch.bool)
        sideways.view(-1).index_fill_(0, flat, True)
        return sideways
