"""Tangent planes of a problem's outputs, and the mixed-integer linear program over them.

They are planes in the variables, and in products of a switch and a real variable that it affects.
So they also lie below a convex cost that counts only while its switch is on.
"""

from math import inf

import numpy as np
import scipy
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.descent.sources import Notice
from torchgomea.hybrid.optima.graph import components
from torchgomea.search.requests import Points, Steps
from torchgomea.search.task import Task

_DOUBT = 1e-5  # of an output's range: planes come from differences, and may be off by this
_SLACK = 1e-7  # of the same, in the program
_MOST_PAIRS = 1000  # that are looked at for a product
_MOST_SLOPES = 1 << 19  # of all planes
_MOST_NODES = 1000  # of branch and bound; a time limit would not let a seed repeat


class Planes(Stateful):
    """Its outputs are the objective and the inequalities, of which an equality is two."""

    saved = ("pairs", "points", "values", "slopes", "shares")

    def __init__(self, task: Task, notice: Notice) -> None:
        assert task.real is not None
        self._task, self._notice, self._whole = task, notice, ~to_host(task.real)
        lower, upper, low, high = (
            to_host(t).astype(float) for t in (task.lower, task.upper, *task.init)
        )
        self._widths = to_host(task.widths()).astype(float)
        lower = np.where(lower > -inf, lower, low - self._widths)
        upper = np.where(upper < inf, upper, high + self._widths)
        self._lower = np.where(self._whole, np.ceil(lower), lower)
        self._upper = np.where(self._whole, np.floor(upper), upper)
        is_switch = self._whole & (self._upper - self._lower == 1)
        pairs = np.argwhere(is_switch[:, None] & ~self._whole)
        self.pairs = pairs[: len(pairs) * (len(pairs) <= _MOST_PAIRS)]  # [products, 2]
        self.points: Array = np.empty(0)  # [k, dim + products]
        self.values = self.slopes = self.points  # [k, outputs] and [k, outputs, dim + products]
        self.shares = self.points  # [k, groups], of the objective's rise from the first point

    def __len__(self) -> int:
        return len(self.points)

    def has_seen(self, x: Array) -> bool:
        """Whether some plane is at its whole numbers."""
        return bool((self.points[:, : len(x)] == x)[:, self._whole].all(1).any())

    def add(self, at: Tensor) -> Steps[bool]:
        """Those at `[1, dim]`. Says whether all of them still lie below all that was seen."""
        x = to_host(at)[0].astype(float)
        x = np.where(self._whole, x.round().clip(self._lower, self._upper), x)
        h = np.where(self._whole, 1, self._task.precision**0.4 * self._widths)
        h = np.where(x + h <= self._upper, h, (x - h).clip(self._lower) - x)
        (switches, reals), moves = self.pairs.T, np.diag(h)
        values = yield from self._outputs(x + np.r_[[0 * h], moves, moves[switches] + moves[reals]])
        if not np.isfinite(values).all():
            return False
        alone, both = np.split(values[1:] - values[0], [len(x)])
        h = np.where(h, h, inf)[:, None]
        slopes, mixed = alone / h, (both - alone[switches] - alone[reals]) / h[switches] / h[reals]
        if not len(self):
            is_felt = (
                abs(mixed) * self._widths[reals, None] > _DOUBT * (self._widths @ abs(slopes))
            ).any(1)
            self.pairs, mixed = self.pairs[is_felt], mixed[is_felt]
        for own, other in (self.pairs.T, self.pairs.T[::-1]):
            np.subtract.at(slopes, own, mixed * x[other, None])
        new = np.r_[x, x[self.pairs].prod(1)], values[0], np.r_[slopes, mixed].T
        self.points, self.values, self.slopes = (
            np.r_[old.reshape(len(self), *own.shape), [own]]
            for old, own in zip((self.points, self.values, self.slopes), new, strict=True)
        )
        if len(self.shares) == len(self) - 1:
            yield from self._share_out(x)
        gaps, rises = self.points - self.points[-1], self.values - self.values[-1]
        own, others = gaps @ self.slopes[-1].T, np.einsum("kod,kd->ko", self.slopes, gaps)
        are_below = (np.maximum(own - rises, rises - others) <= _DOUBT * self._ranges()).all()
        return bool(are_below) and self.slopes.size <= _MOST_SLOPES

    def least(self, best: float) -> Array | None:
        """`[dim]`, the point that they promise most of, unless that is no better than `best`."""
        ranges, groups, size = self._ranges(), self._groups(), self.points.shape[1]
        slopes, count = self.slopes / ranges[:, None], groups.shape[0]
        # After the points' columns, each group has one for its share of the objective's rise.
        values = np.c_[self.values[:, 0] - self.values[0, 0], self.values[:, 1:]] / ranges
        rises = -np.eye(len(ranges), 1).repeat(count, 1)
        if len(self.shares) == len(self):
            slopes = np.concatenate([slopes, slopes[:, :1] * groups], 1)
            values, rises = np.c_[values, self.shares / ranges[0]], np.r_[rises, -np.eye(count)]
        limits = np.einsum("kod,kd->ko", slopes, self.points) - values
        rows = np.dstack([slopes, np.broadcast_to(rises, (len(self), *rises.shape)), limits])
        rows = rows.reshape(-1, size + count + 1)
        # A linear output has the same plane everywhere.
        rows = rows[np.unique((rows / _DOUBT).round() + 0, axis=0, return_index=True)[1]]
        free = np.full(size + count - len(self._whole), inf)
        found = scipy.optimize.milp(
            np.r_[np.zeros(size), np.ones(count)],
            integrality=np.pad(self._whole, (0, len(free))),
            bounds=(np.r_[self._lower, -free], np.r_[self._upper, free]),
            constraints=[(rows[:, :-1], -inf, rows[:, -1] + _SLACK), *self._products(size + count)],
            # Undoing its presolve, HiGHS prints to the process's own output.
            options={"node_limit": _MOST_NODES, "mip_rel_gap": _SLACK, "presolve": False},
        )
        if found.x is None or found.fun > (best - self.values[0, 0]) / ranges[0] - _DOUBT:
            return None
        x = found.x[: len(self._whole)]
        return np.where(self._whole, x.round(), x)

    def _groups(self) -> Array:
        """`[groups, dim + products]`: variables that are joined by products, and those."""
        dim, (switches, reals) = len(self._whole), self.pairs.T
        links = scipy.sparse.csr_array((np.ones(len(reals)), (switches, reals)), shape=(dim, dim))
        labels = components(links)
        return np.r_[labels, labels[reals]] == np.arange(labels.max() + 1)[:, None]

    def _share_out(self, x: Array) -> Steps[None]:
        """If the objective is a sum over groups, each has planes of its own, which say far more."""
        groups = self._groups()[:, : len(x)]
        trials = np.where(groups, x, self.points[0, : len(x)])
        shares = (yield from self._outputs(trials))[:, 0] - self.values[0, 0]
        if abs(shares.sum() - self.values[-1, 0] + self.values[0, 0]) <= _SLACK * self._ranges()[0]:
            self.shares = np.r_[self.shares.reshape(-1, len(groups)), [shares]]

    def _products(self, columns: int) -> list[tuple[Array, float, Array]]:
        """McCormick's four inequalities, which are exact for a switch."""
        (switches, reals), each = self.pairs.T, np.arange(len(self.pairs))
        low, high, found = self._lower, self._upper, []
        for one, other, sign in ((low, low, 1), (high, high, 1), (low, high, -1), (high, low, -1)):
            rows = np.zeros((len(each), columns))
            rows[each, reals], rows[each, switches] = one[switches], other[reals]
            rows[each, len(low) + each] = -1
            found.append((sign * rows, -inf, sign * one[switches] * other[reals]))
        return found

    def _ranges(self) -> Array:
        """Of the outputs over the start range, by their slopes."""
        ranges = (abs(self.slopes) @ np.r_[self._widths, self._widths[self.pairs[:, 1]]]).max(0)
        return np.where(ranges > 0, ranges, 1)

    def _outputs(self, points: Array) -> Steps[Array]:
        task = self._task
        x = task.clip(to_device(points, task.device, task.dtype))
        self._notice(x, outputs := (yield Points(x)))
        f, g = outputs[0] * (1 if task.signs is None else task.signs), outputs[1]
        return to_host(torch.cat([f, g, -g[:, g.shape[1] - task.problem.equalities :]], 1).double())
