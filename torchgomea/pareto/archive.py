"""The adaptive elitist archive (Bouter et al. 2021, section 8.1.2).

It holds non-dominated solutions, thinned to one a niche when there are too many.
"""

from copy import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.indexing import take_rows
from torchgomea.base.memory import fitting
from torchgomea.base.state import Stateful
from torchgomea.pareto.buffer import OfferBuffer
from torchgomea.pareto.copies import Copies
from torchgomea.pareto.dominance import covered, nondominated
from torchgomea.pareto.niches import Cones, Grid, Niches
from torchgomea.search.scores import INFEASIBLE, Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

DEFAULT_SIZE = 1250  # the paper's capacity: 125% of its target size, 1,000
_SHARE_AFTER_THINNING = 0.8  # Ours: the paper's target size, where it thins to 75% of that
_LOW_SHARE = 0.6  # that 75%, below which the authors' program also lifts the grid
_MOST_OBJECTIVES_ON_A_GRID = 3  # Ours: see `Cones`
_COPIES_WITH_A_BUFFER = 4  # of a member: in the store, the buffer, `so_far` and a result


class Archive(Stateful):
    """Solutions stay on the device, in slots. Their fitness, a small table, is on the host.

    While none is feasible it holds the least violating one.

    Args:
        size: The most solutions that it holds; by default 1,250, or as many as fit in memory.
        budget: The bytes of that memory, if they are not the fixed budget.
        paper: Whether it thins as the paper does: further, and on a grid for any objectives.
        cell: The width of a fixed grid that holds while the archive has room (Bosman 2010, 6).
    """

    def __init__(
        self,
        objectives: int,
        size: int | None = None,
        budget: int | None = None,
        *,
        paper: bool = False,
        cell: float | None = None,
    ) -> None:
        self.fitness = np.empty((0, objectives))  # [members, m], oldest first
        self._size, self._budget = size, budget
        self._store = Solutions.none()
        self._slots = np.empty(0, int)  # [members], their rows in the store
        self._kind = Grid if paper or objectives <= _MOST_OBJECTIVES_ON_A_GRID else Cones
        self._share_after_thinning = _LOW_SHARE if paper else _SHARE_AFTER_THINNING
        self._finest = None if cell is None else Grid(np.outer([0, cell], np.ones(objectives)))
        self._niches: Niches | None = self._finest  # until it first overflows
        self.buffer: OfferBuffer | None = None  # open only within a generation

    def __len__(self) -> int:
        return len(self._slots)

    def __getitem__(self, members: Array | slice) -> Solutions:
        return self._store[self._rows(members)]

    @property
    def scores(self) -> Scores:
        return self._store.scores[self._rows(slice(None))]

    @property
    def front(self) -> Array:
        """The `[members, m]` objectives on the host; unlike `fitness`, also if infeasible."""
        if self.fitness[0, 0] < INFEASIBLE:
            return self.fitness
        return to_host(self.scores.f).astype(float)

    @property
    def x(self) -> Tensor:
        return self.points(slice(None))

    def points(self, members: Array | slice) -> Tensor:
        return take_rows(self._store.x, self._rows(members))

    def admits(self, fitness: Array) -> Array:
        """Which of `[k, m]` values would enter, each offered alone."""
        if self._niches is None or len(self) < 2:
            return ~covered(fitness, self.fitness)
        passes = fitness[:, 0] < INFEASIBLE
        points = fitness[passes]
        extends = (points < self.fitness.min(0)).any(1)
        passes[passes] = extends | self._niches.has_room(points, self.fitness)
        passes[passes] = ~covered(fitness[passes], self.fitness)
        return passes

    def offer(self, solutions: Solutions, copies: Copies | None = None) -> Array:
        """Take in the solutions that belong here. Returns the rows admitted.

        `copies` must have been given with every offer since it was made.
        """
        fitness = to_host(solutions.scores.fitness).astype(float)
        admitted = np.flatnonzero(self.admits(fitness))
        self._take(solutions, fitness, admitted, copies)
        return admitted

    def open_buffer(self, task: Task) -> None:
        """Where that spares read-backs, open a `buffer`, which takes all offers until `collect`."""
        if not (
            task.prefers_masks and task.objectives == 2 and task.structure is None and len(self)
        ):
            return
        limit = self._limit(self._store)
        room = min(limit, len(self) + DEFAULT_SIZE)
        if fitting(_COPIES_WITH_A_BUFFER * self._store.row_bytes, self._budget) >= room:
            grid = None if self._niches is None else self._niches.parameters
            self.buffer = OfferBuffer(self.fitness, grid, self._store[:0].grown(room + 1))

    def collect(self) -> None:
        """Take in what the buffer holds, and close it."""
        if self.buffer is not None:
            buffer, self.buffer = self.buffer, None
            fitness = to_host(buffer.fitness)
            self._take(buffer.solutions, fitness, np.flatnonzero(fitness[:, 0] < np.inf))

    def so_far(self) -> "Archive":
        """With its buffer collected. That is done in a copy, so that looking changes no search."""
        if self.buffer is None:
            return self
        archive = copy(self)
        archive._store = self._store.clone()
        archive.collect()
        return archive

    def copy_to(self, solutions: Solutions, rows: Array, members: Array) -> None:
        solutions.copy_rows(rows, self._store, self._slots[members])

    def relax(self) -> None:
        """Lift the niches if the archive has shrunk well below its size."""
        if len(self) < _LOW_SHARE * self._limit(self._store):
            self._niches = self._finest

    def state(self) -> dict[str, Any]:
        niches = self._niches and torch.from_numpy(self._niches.parameters.copy())
        return {"solutions": self[:].state() if len(self) else None, "niches": niches}

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        self._niches = None if state["niches"] is None else self._kind(to_host(state["niches"]))
        if state["solutions"] is not None:
            self._store.load(state["solutions"], device)
            self._slots = np.arange(len(self._store))
            self.fitness = to_host(self._store.scores.fitness).astype(float)

    def _rows(self, members: Array | slice) -> Tensor:
        return to_device(self._slots[members], self._store.x.device)

    def _limit(self, solutions: Solutions) -> int:
        return self._size or max(
            min(DEFAULT_SIZE, fitting(2 * solutions.row_bytes, self._budget)), 2
        )

    def _take(
        self, solutions: Solutions, fitness: Array, admitted: Array, copies: Copies | None = None
    ) -> None:
        if not len(admitted):
            return
        new = admitted[nondominated(fitness[admitted])]
        old = ~covered(self.fitness, fitness[new])
        merged, slots = np.concatenate([self.fitness[old], fitness[new]]), self._slots[old]
        stays = self._thin(merged, len(slots), self._limit(solutions))
        self.fitness = merged[stays]
        self._store_new(slots[stays[: len(slots)]], solutions, new[stays[len(slots) :]], copies)

    def _thin(self, points: Array, settled: int, limit: int) -> Array:
        """Which of these non-dominated points stay."""
        stays = np.ones(len(points), bool)
        if self._niches is not None:
            stays = self._niches.survivors(points, settled)
        if stays.sum() > limit:
            count = int(self._share_after_thinning * limit)
            self._niches, stays = self._kind.holding(points, count)
            # In a tiny archive the extremes can be too many for it.
            extremes = np.unique(points.argmin(0))
            others = np.setdiff1d(np.flatnonzero(stays), extremes)
            stays[np.concatenate([extremes, others])[limit:]] = False
        return stays

    def _store_new(
        self, slots: Array, solutions: Solutions, rows: Array, copies: Copies | None
    ) -> None:
        """Keep `slots`, and copy `rows` of the solutions to others."""
        needed, room = len(slots) + len(rows), len(self._store)
        if needed > room:
            # Untouched memory costs nothing on a CPU, and growing in steps would copy.
            on_cpu = solutions.x.device.type == "cpu"
            limit = self._limit(solutions)
            room = min(limit, max(2 * needed, DEFAULT_SIZE if on_cpu else 0))
            self._store = (self._store if len(self._store) else solutions[:0]).grown(room)
        free = np.ones(room, bool)
        free[slots] = False
        if copies is None:
            places = np.flatnonzero(free)[: len(rows)]
            self._store.copy_rows(places, solutions, rows)
        else:
            places = copies.store(self._store, free, solutions, rows)
        self._slots = np.concatenate([slots, places])
