"""Each part's descents, restarts and end."""

from math import inf

import torch
from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.descent.dense.descent import DenseDescents
from torchgomea.descent.dense.partition import Partition
from torchgomea.descent.parts import CALL_NUMBERS
from torchgomea.search.requests import Steps
from torchgomea.search.scores import INFEASIBLE, score

MOST_VARIABLES = 100  # with more, a dense matrix for each costs more than a batch saves
STEPS_PER_RESTART = 4  # rows that end wait so long at most, as a restart takes as many calls
STEP_CALLS = 3  # measured: the calls that a step takes as long as, besides its requests
_SWITCHED = 0.4  # the share that change whole numbers alone
# Each kind of restart is made as it has lately gained in all parts, but has this share at least.
_LEAST_SHARE, _FADING = 0.15, 0.99
_SHORTEST_HOP, _LONGEST_HOP = 0.02, 0.5  # of the start range
_SHORTER = 0.2  # where descents gain nothing, hops get down to this share of the last that gained
_SAME = 1e-3  # of the units: a descent that comes this near to the best is finding it again
_NEW = 1e-6  # of a value: a smaller gain only finishes an optimum
_PATIENCE, _FOUND_AGAIN = 16, 3  # restarts in vain for each variable; what one counts as if so
# In place of a hop's length: a descent finishes the best, or is from another part's, or is fresh.
_FINISH, _BORROWED, _FRESH = -1.0, 2.0, inf
_ROWS_PER_DESCENT = 0.5  # a part's rows grow with its descents, so that few evaluations go far


class PartSearch(Stateful):
    """A part keeps its own best, which so never gets worse. Those that are *awake* restart.

    None spends more than `most_evaluations`. One that `borrows` also starts from others' bests.
    """

    saved = (
        *("partition", "x", "f", "g", "loss", "descents", "lengths"),
        *("spent", "ends", "idle", "settled", "shortest", "tries", "gains"),
    )

    def __init__(
        self, partition: Partition, most_evaluations: float = inf, *, borrows: bool = False
    ) -> None:
        self.partition, self._task, count = partition, partition.task, len(partition)
        self.x = x = partition.x[0, partition.variables]
        self.every = torch.arange(count, device=x.device)
        self.f = x.new_full((count,), inf)
        self.g = x.new_full((count, partition.constraints), torch.nan)
        self.loss = self.f.double().clone()  # with any violation
        self.most_evaluations, self.spent = most_evaluations, torch.zeros_like(self.loss)
        self.settled = self.loss.clone()  # the loss when a descent last ended
        self.ends, self.idle = x.new_zeros(2, count)  # descents in all, and since the last gain
        self.shortest = x.new_full((count,), _SHORTEST_HOP)
        self.tries, self.gains = x.new_zeros(2, 2 + borrows)  # of each kind of restart
        self.descents = DenseDescents(partition, partition.variables[:0, 0], x[:0])
        self.lengths = self.shortest[:0]  # of each descent's hop

    def is_stalled(self, patience: float = 1) -> Tensor:
        """`[parts]`, whether restarts have long been in vain."""
        return self.idle >= patience * _PATIENCE * self.partition.is_own.sum(1)

    @property
    def is_exhausted(self) -> Tensor:
        return self._steps_left < 1

    def offer(self, parts: Tensor, x: Tensor) -> Steps[None]:
        """Evaluate `[n, k]` points, and keep those that are their parts' best."""
        partition = self.partition
        f, g = partition.outputs((yield from partition.read(parts, x)), len(x))
        self._charge(parts, torch.ones_like(f))
        self._keep(parts, x, f, g, partition.excess(g, 0))

    def start(self, parts: Tensor, x: Tensor, lengths: Tensor | None = None) -> None:
        """More descents, from `[n, k]`."""
        lengths = torch.zeros_like(x[:, 0]) if lengths is None else lengths
        self.descents.extend(DenseDescents(self.partition, parts, x))
        self.lengths = torch.cat([self.lengths, lengths])

    def restart(self, is_awake: Tensor, rows: int, at_once: int = 1) -> None:
        """Give each part that is awake a descent, or more if there would be fewer than `rows`.

        The most that one has grows from `at_once`.
        """
        running = self._running()
        each = max(1, rows // max(int(is_awake.sum()), 1))
        wanted = (at_once + _ROWS_PER_DESCENT * self.ends).clamp_max_(each)
        wanted = wanted.minimum(self._steps_left).long() * is_awake
        if len(parts := torch.repeat_interleave((wanted - running).clamp_min_(0))):
            self.start(parts, *self._hops(parts))

    def step(self) -> Steps[None]:
        descents, partition = self.descents, self.partition
        room = self._steps_left / self._running()
        if self.most_evaluations < inf:
            self.drop((room < 1)[descents.parts])
        if not len(parts := descents.parts):
            return
        loss, central = self.loss[parts], (self.lengths == _FINISH) & (room[parts] >= 2)
        ended = yield from descents.step(
            self.f[parts].masked_fill(loss >= INFEASIBLE, inf), central
        )
        self._charge(parts, descents.spent)
        models = descents.models
        own = self._keep(
            parts, descents.x, models.f, models.g, partition.excess(models.g, models.slack)
        )
        distances = (descents.x - self.x[parts]).abs_() - _SAME * partition.widths[parts]
        is_same = (distances <= 0).all(1)
        is_again = is_same & (own > self.loss[parts]) & (self.lengths > 0) & (loss < INFEASIBLE)
        if len(rows := (ended := ended | is_again).nonzero()[:, 0]):
            gaining = self._end(
                parts[rows], self.lengths[rows], is_same[rows], own[rows], descents.steps[rows]
            )
            self.drop(ended)
            # What has held a descent may be its learned matrix, or one-sided differences.
            if len(gaining) and not partition.is_fit:
                self.start(gaining, self.x[gaining], torch.full_like(self.f[gaining], _FINISH))

    def drop(self, rows: Tensor) -> None:
        """End the `[n]` descents."""
        if len(kept := (~rows).nonzero()[:, 0]) < len(rows):
            self.descents.keep(kept)
            self.lengths = self.lengths[kept]

    def give_up(self, parts: Tensor) -> None:
        """Of the `[parts]`, end the descents that trail."""
        own = self.descents.parts
        self.drop(parts[own] & (self.descents.models.f > self.f[own]) & (self.lengths > 0))

    @property
    def _steps_left(self) -> Tensor:
        return (self.most_evaluations - self.spent) / (1 + self.partition.slope_cost)

    def _running(self) -> Tensor:
        parts = self.descents.parts
        return torch.zeros_like(self.every).index_add_(0, parts, torch.ones_like(parts))

    def _charge(self, parts: Tensor, evaluations: Tensor) -> None:
        self.spent.index_add_(0, parts, evaluations.double())

    def _keep(self, parts: Tensor, x: Tensor, f: Tensor, g: Tensor, excess: Tensor) -> Tensor:
        """Returns the `[n]` losses."""
        scores = score([f.unsqueeze(1), excess][: 1 + bool(g.shape[1])], None)
        loss = scores.fitness[:, 0].double()
        least = self.loss.scatter_reduce(0, parts, loss, "amin")
        gains = (loss < self.loss[parts]) & (loss == least[parts])
        rows = torch.arange(len(parts), device=parts.device).where(gains, -1)
        # Of rows that tie, the last gives the whole point. All rows of its part then write that.
        rows = torch.full_like(self.every, -1).scatter_reduce_(0, parts, rows, "amax")[parts]
        if self._task.prefers_masks:
            rows, gains = rows.clamp_min(0), rows >= 0
            x, g = (n[rows].where(gains[:, None], o[parts]) for n, o in ((x, self.x), (g, self.g)))
            f = f[rows].where(gains, self.f[parts])
        else:
            parts, rows = parts[gains], rows[gains]
            x, f, g = x[rows], f[rows], g[rows]
        self.x[parts], self.f[parts], self.g[parts], self.loss = x, f, g, least
        return loss

    def _end(
        self, parts: Tensor, lengths: Tensor, is_same: Tensor, loss: Tensor, steps: Tensor
    ) -> Tensor:
        """Returns the parts that have a new best, to which a descent has led."""
        self.ends.index_add_(0, parts, torch.ones_like(lengths))
        again = is_same & (lengths == _FRESH)
        self.idle.index_add_(0, parts, torch.where(again, _FOUND_AGAIN, 1).to(lengths))
        before = self.settled[parts]
        is_new = (loss == self.loss[parts]) & (loss + _NEW * loss.abs() < before)
        is_new &= ~is_same | (before - loss > self._task.precision) | (steps <= 2)
        is_hop = (lengths > 0) & (lengths < _BORROWED)
        kinds = torch.stack([is_hop, lengths == _FRESH, lengths == _BORROWED][: len(self.tries)])
        self.tries = _FADING * self.tries + kinds.sum(1)
        self.gains = _FADING * self.gains + (kinds & is_new).sum(1)
        self.idle.scatter_reduce_(0, parts, self.idle[parts].masked_fill_(is_new, 0), "amin")
        self.settled.scatter_reduce_(0, parts, loss.where(is_new, inf), "amin")
        shorter = (_SHORTER * lengths).where(is_new & (steps <= 2) & is_hop, inf)
        self.shortest.scatter_reduce_(0, parts, shorter, "amin")
        return parts[is_new & ((steps > 2) | (lengths == 0))].unique()

    def _hops(self, parts: Tensor) -> tuple[Tensor, Tensor]:
        """Starts, and their lengths. A hop is the best with some or all variables displaced."""
        task, partition, best = self._task, self.partition, self.x[parts]
        variables, (count, k) = partition.variables[parts], best.shape
        lower, upper = partition.lower[parts], partition.upper[parts]
        kind, length, extent = task.uniform(3, count, 1)
        length = _LONGEST_HOP * (self.shortest[parts, None] / _LONGEST_HOP) ** length
        draws = task.uniform(count, k) + ~partition.is_own[parts]
        moves = task.normal(count, k) * length * partition.widths[parts]
        moves *= draws <= (k**-extent).maximum(draws.amin(1, keepdim=True))
        if task.real is not None:  # or whole numbers alone change, by one, and the rest adjusts
            draws = draws + task.real[variables]
            is_switched = (draws < 1) & (draws <= draws.amin(1, keepdim=True).clamp_min(1 / k))
            steps = task.normal(count, k).sign_().mul_(task.precision * is_switched)
            steps = task.effective(steps, best, variables)
            is_out = best + steps != (best + steps).clamp(lower, upper)
            moves = steps.where(~is_out, -steps).where(extent < _SWITCHED, moves)
        low, high = (side[variables] for side in task.init)
        rates = (self.gains + 1) / (self.tries + (self.tries.sum() + 2) / (self.gains.sum() + 2))
        shares = (rates / rates.sum() + _LEAST_SHARE).cumsum(0)
        kind = torch.bucketize(kind * shares[-1], shares)  # a hop, fresh, or borrowed
        is_fresh = (kind == 1) | (self.f[parts, None] == inf)
        x = best + task.effective(moves, best, variables)
        x = low.lerp(high, task.uniform(count, k)).where(is_fresh, x)
        others = (extent[:, 0] * len(self.x)).long().clamp_max_(len(self.x) - 1)
        x = self.x[others].where((kind == 2) & partition.is_own[others], x)
        lengths = length.masked_fill_(is_fresh, _FRESH).masked_fill_(kind == 2, _BORROWED)[:, 0]
        return x.clamp_(lower, upper), lengths


def rows_in_a_call(variables: int, values: int) -> int:
    """So many parts of this size take as long as the calls of a step."""
    return max(1, CALL_NUMBERS // (variables**2 + values) // 4)
