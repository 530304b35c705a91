"""Where the descents of hops start. What has lately paid is tried most."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device
from torchgomea.base.state import Stateful
from torchgomea.descent.sources import Source
from torchgomea.hybrid.optima.assignments import Assignments
from torchgomea.hybrid.optima.graph import TermGraph
from torchgomea.search.task import Task

Kind = Literal[
    "shake", "nudge", "shift", "repeat", "level", "line", "found", "fresh", "mirror", "switch"
]

FOR_FUSION: Mapping[Kind, float] = {
    "shake": 0.2,
    "nudge": 0.1,
    "shift": 0.1,
    "repeat": 0.4,
    "level": 0.3,
    "line": 0.05,
    "found": 0.1,
    "fresh": 0.03,
}
_SCALED = ("shake", "nudge", "shift")
_COPIED = ("repeat", "level", "found")  # from optima, so they may need no descent
_LENGTHS = 0.01 * 2.0 ** np.arange(7)  # of the start range: no scale is known
_FRESH_IF_DEAR = 0.9
_MEMORY = 200  # hops
_BY_PRIOR = 0.2  # the share of hops that take no notice of what has paid
_GREED = 2  # the power of its success that a move's chance goes with
_RECENT = 0.2  # the weight of the latest gain in their mean
_FIRST = 0.5  # each arm starts with as many average hops as it takes to earn this
_MOST_PAID = 8  # changes that are kept to be repeated
_MOST_SWITCHES = 300  # with more, a few at a time get nowhere


def for_walkers(task: Task, slopes: Source | None, points: Tensor | None) -> Mapping[Kind, float]:
    """Slopes by differences allow too few hops to walk far, so more of them are fresh."""
    whole = task.kinds.integers if task.kinds else 0
    return {
        "shake": 0.3,
        "nudge": 0.3,
        "line": 0.2,
        "fresh": _FRESH_IF_DEAR if slopes == "differences" else 0.2,
        "mirror": 0.3 * (points is not None),
        "switch": 5.0 * (0 < whole <= _MOST_SWITCHES),
    }


class Moves(Stateful):
    """An *arm* is a kind of move, and a length if it has one. A *raw* one has no descent.

    Args:
        priors: The weight of each kind beforehand.
        graph: For the kinds that go by blocks.
        points: `[count, axes]` variables of points that may swap places, for a mirror.
    """

    saved = ("tried", "earned", "assignments", "paid", "usual_gain")

    def __init__(
        self,
        task: Task,
        priors: Mapping[Kind, float],
        graph: TermGraph | None = None,
        points: Tensor | None = None,
    ) -> None:
        self._task, self._graph, self._points = task, graph, points
        # A raw arm has a length of -1.
        arms = [
            (kind, length, prior / len(lengths))
            for kind, prior in priors.items()
            for lengths in [_LENGTHS if kind in _SCALED else [0.0, -1.0][: 1 + (kind in _COPIED)]]
            for length in lengths
            if prior
        ]
        self._kinds, self._lengths, self._priors = map(np.array, zip(*arms, strict=True))
        self.is_raw = self._lengths < 0
        self.paid = task.lower.new_empty(0)  # [changes, variables of a block]
        self.usual_gain = 0.0
        self.tried, self.earned = np.zeros((2, len(arms)))
        self.assignments = Assignments(task) if priors.get("switch") else None

    def arms(self, count: int, random: np.random.Generator) -> Array:
        return random.choice(len(self._kinds), count, p=self._chances())

    def starts(
        self, arms: Array, anchors: Tensor, others: Tensor, random: np.random.Generator
    ) -> Tensor:
        """From `[n, dim]` points. Lines lead through `[k, dim]`, the last of which was found."""
        task, x = self._task, torch.empty_like(anchors)
        lengths = self._lengths[arms] * 2 ** random.uniform(-0.5, 0.5, len(x))
        for kind in np.unique(self._kinds[arms]):
            rows = np.flatnonzero(self._kinds[arms] == kind)
            own = to_device(rows, x.device)
            scale = to_device(lengths[rows, None], x.device, x.dtype) * task.widths()
            x[own] = self._moved(kind, anchors[own], scale, others, random)
        return task.clip(x.nan_to_num_())

    def remember(self, change: Tensor) -> None:
        """Of a `[1, dim]` change that has paid, one block's, to be repeated in others."""
        assert self._graph is not None
        task, blocks = self._task, to_device(self._graph.members, change.device)
        is_far = ((change[0] / task.widths())[blocks].abs() > _LENGTHS[0]) & (blocks >= 0)
        if (draws := is_far.any(1) * task.uniform(len(blocks))).any():
            own = blocks[draws.argmax()]
            self.paid = torch.cat([self.paid, change[:, own] * (own >= 0)])[-_MOST_PAID:]

    def rated(self, gain: float) -> float:
        """The reward of a fusion, which nearly always gains a little."""
        reward = gain and gain / (gain + self.usual_gain)
        self.usual_gain += _RECENT * (gain - self.usual_gain)
        return reward

    def note(self, arm: int, reward: float, cost: float) -> None:
        """Of a hop that has ended: a reward from 0 to 1, and its cost in rounds of steps."""
        self.tried, self.earned = (own * (1 - 1 / _MEMORY) for own in (self.tried, self.earned))
        self.tried[arm] += cost
        self.earned[arm] += reward

    def _chances(self) -> Array:
        priors = self._priors * ((self._kinds != "repeat") | bool(len(self.paid)))
        mean = (self.earned.sum() + 1) / (self.tried.sum() + 2)
        weights = priors * ((self.earned + _FIRST) / (self.tried + _FIRST / mean)) ** _GREED
        chances: Array = (1 - _BY_PRIOR) * weights / weights.sum()
        return chances + _BY_PRIOR * priors / priors.sum()

    def _moved(
        self, kind: Kind, x: Tensor, scale: Tensor, others: Tensor, random: np.random.Generator
    ) -> Tensor:
        task, count = self._task, len(x)
        match kind:
            case "shake":  # all variables, each in its own way
                return x + task.effective(task.normal(*x.shape) * scale, x)
            case "nudge":  # some of them
                return x + task.effective(task.normal(*x.shape) * scale * self._some(count), x)
            case "shift":  # all blocks in one way
                noise = self._of_one_block(task.normal(*x.shape), random)
                return x + task.effective(noise * scale, x)
            case "repeat":  # in a way that has paid, or its opposite
                assert self._graph is not None
                paid = self.paid[to_device(random.integers(len(self.paid), size=count), x.device)]
                paid = paid * task.normal(count, 1).sign()
                return x + paid[:, to_device(self._graph.axes, x.device)]
            case "found":
                return others[-1:].expand_as(x)
            case "level":  # all blocks to where one is
                return self._of_one_block(x, random)
            case "line":
                ends = others[to_device(random.integers(len(others), size=count), x.device)]
                return x.lerp(ends, 3 * task.uniform(count, 1) - 2)
            case "mirror":
                return self._mirrored(x)
            case "switch":
                assert self.assignments is not None
                return self.assignments.switched(x, random)
            case "fresh":
                return task.start_points(count)

    def _some(self, count: int) -> Tensor:
        """`[count, dim]`: one variable or block, or all, or any number between."""
        task, graph = self._task, self._graph
        size = task.dim if graph is None else graph.count
        draws = task.uniform(count, size)
        is_moved = draws <= (size ** -task.uniform(count, 1)).maximum(draws.amin(1, keepdim=True))
        return is_moved if graph is None else is_moved[:, to_device(graph.blocks, task.device)]

    def _of_one_block(self, x: Tensor, random: np.random.Generator) -> Tensor:
        """In each row, every block takes the values of one."""
        assert self._graph is not None
        graph = self._graph
        chosen = graph.members[random.integers(graph.count, size=len(x))][:, graph.axes]
        return x.gather(1, to_device(np.where(chosen < 0, np.arange(x.shape[1]), chosen), x.device))

    def _mirrored(self, x: Tensor) -> Tensor:
        """The points beyond a plane through the centre become the images of the others in it."""
        assert self._points is not None
        places = x[:, self._points]
        centre, half = places.mean(1, keepdim=True), places.shape[1] // 2
        heights = ((places - centre) * self._task.normal(len(x), 1, places.shape[2])).sum(2)
        places = places.gather(1, heights.argsort(1).unsqueeze(2).expand_as(places))
        places[:, -half:] = 2 * centre - places[:, :half]
        return x.index_copy(1, self._points.flatten(), places.flatten(1))
