"""Finding out from evaluations which variables interact.

The test is that of differential grouping: two sets of variables do not interact if the effects of
moving them add up. Ours is the order of the tests, which makes them few large batches: all groups
look for a partner at once, each by bisection, and merge as in Borůvka's algorithm.
"""

import numpy as np
import scipy
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.search.requests import Points, Steps
from torchgomea.search.task import Task

_LEAST_MOVE, _MOST_MOVE = 0.1, 0.4  # of the start range: far, so as to cross kinks and steps
_ROUNDINGS = 64  # besides those of a long sum, what a function may lose inside
_COARSEST = 1e-4  # of a value: allowing for more noise would hide true interactions
_BATCH_NUMBERS = 1 << 20  # a bound on the memory of one batch
_NO_GROUP = -1


class Interactions(Stateful):
    """Groups of variables, which only ever merge. Those above `largest` are not looked into."""

    saved = ("labels", "probes", "blind")

    def __init__(self, task: Task, largest: int) -> None:
        self._task, self.largest = task, largest
        self.labels = torch.arange(task.dim, device="cpu")  # [dim], each variable's group
        self.probes = 0
        self.precision = task.precision  # of the function's values, if it is known to be less
        self.blind = False  # whether the last probe met points without a value
        self._sizes = np.ones(task.dim, int)

    @property
    def splits(self) -> bool:
        """Whether most variables are known to be alone or in small groups."""
        small = self._sizes[self._sizes <= self.largest].sum()
        return not self.blind and 2 * small > self._task.dim

    @property
    def has_blocks(self) -> bool:
        return bool(((self._sizes > 1) & (self._sizes <= self.largest)).any())

    def allow_for(self, noise: float) -> None:
        """The function's values have this relative error."""
        if noise < _COARSEST:
            self.precision = noise

    def sets(self) -> Array:
        """`[dim]`, the lowest variable of each one's linkage set. Large groups fall apart."""
        labels = to_host(self.labels)
        lowest = np.unique(labels, return_index=True)[1][labels]
        return np.where(self._sizes[labels] <= self.largest, lowest, np.arange(len(labels)))

    def summary(self) -> str:
        count, largest = len(self._sizes), self._sizes.max()
        if largest == 1:
            return "no interactions found"
        return f"{count:,} groups of up to {largest:,}" if count > 1 else "all variables interact"

    def load(self, state: dict, device: torch.device) -> None:
        super().load(state, torch.device("cpu"))
        self._sizes = np.bincount(to_host(self.labels))

    def probe(self, x: Tensor) -> Steps[None]:
        """Around a point `[1, dim]`. A group with no partner left costs two evaluations."""
        task, self.blind = self._task, False
        shares = task.uniform(task.dim).mul_(2).sub_(1)
        lengths = (_LEAST_MOVE + (_MOST_MOVE - _LEAST_MOVE) * shares.abs()) * task.widths()
        moves = task.effective(lengths.copysign_(shares), x[0])
        moved = task.clip(torch.where(task.clip(x + moves) == x + moves, x + moves, x - moves))
        unsettled = np.flatnonzero(self._sizes <= self.largest)
        while len(unsettled) and len(self._sizes) > 1:
            trials = _Trials(task, x, moved, to_host(self.labels), self.precision)
            groups, partners = yield from trials.partners(unsettled)
            self.blind |= trials.blind
            unsettled = self._merge(groups, to_host(self.labels)[partners])
        self.probes += 1

    def _merge(self, groups: Array, others: Array) -> Array:
        """Returns the new groups that are small enough to look for more partners."""
        links = scipy.sparse.coo_array(
            (np.ones(len(groups)), (groups, others)), (len(self._sizes),) * 2
        )
        merged = scipy.sparse.csgraph.connected_components(links, directed=False)[1].astype(
            np.int64
        )
        self.labels = torch.from_numpy(merged[to_host(self.labels)])
        self._sizes = np.bincount(to_host(self.labels))
        return np.flatnonzero((np.bincount(merged) > 1) & (self._sizes <= self.largest))


class _Trials:
    """Points that have moved in the variables below some `stop`, with or without one group."""

    def __init__(
        self, task: Task, x: Tensor, moved: Tensor, labels: Array, precision: float
    ) -> None:
        self._task, self._x, self._moved, self._precision = task, x, moved, precision
        self._labels = to_device(labels, task.device)
        self._lowest = np.unique(labels, return_index=True)[1]
        self._highest = len(labels) - 1 - np.unique(labels[::-1], return_index=True)[1]
        self.blind = False

    def partners(self, groups: Array) -> Steps[tuple[Array, Array]]:
        """Those of the groups that interact with a variable outside, and the lowest such one."""
        dim, count = self._task.dim, len(groups)
        stops = np.repeat([0, dim], count)
        inside, outside = yield from self._with_and_without(np.tile(groups, 2), stops)
        alone, among_all = np.split(inside - outside, 2)
        size = sum(np.split(abs(inside) + abs(outside), 2))
        rounding = self._precision * (_ROUNDINGS + dim**0.5) * size
        self.blind = bool(np.isnan(size).any())

        # A group's effect is as when alone with the variables below `low` moved, but not `high`.
        low, high = np.zeros(count, int), np.full(count, dim)
        linked = (abs(among_all - alone) > rounding).any(1)
        cuts = low + 1  # where all interact, the first variable settles it
        while len(rows := np.flatnonzero(linked & (high - low > 1))):
            inside, outside = yield from self._with_and_without(groups[rows], cuts[rows])
            errors = abs(inside - outside - alone[rows])
            differs = (errors > rounding[rows]).any(1)
            high[rows[differs]], low[rows[~differs]] = cuts[rows[differs]], cuts[rows[~differs]]
            lost = rows[np.isnan(errors).any(1)]
            linked[lost], self.blind = False, self.blind or bool(len(lost))
            cuts = (low + high) // 2
        return groups[linked], low[linked]

    def _with_and_without(self, groups: Array, stops: Array) -> Steps[list[Array]]:
        """Two `[n, outputs]` tables. Where a group changes nothing, trials share one point."""
        added = np.where(self._highest[groups] < stops, _NO_GROUP, groups)
        removed = np.where(self._lowest[groups] >= stops, _NO_GROUP, groups)
        plans = np.c_[np.tile(stops, 2), np.r_[added, removed], np.r_[added >= 0, 0 * removed]]
        plans, places = np.unique(plans, axis=0, return_inverse=True)
        task, values = self._task, []
        variables = torch.arange(task.dim, device=task.device)
        rows = max(task.least_rows, _BATCH_NUMBERS // task.dim)
        for batch in to_device(plans, task.device).split(rows):
            stop, group, is_added = batch.T.unsqueeze(2)
            moves = torch.where(self._labels == group, is_added > 0, variables < stop)
            f, *g = yield Points(torch.where(moves, self._moved, self._x))
            outputs = torch.cat([f, *(part.sum(1, keepdim=True) for part in g)], 1).double()
            values.append(to_host(outputs.where(outputs.abs() < 1e300, torch.nan)))
        return np.split(np.concatenate(values)[places.ravel()], 2)
