"""Offers to an archive of two objectives, judged and held on the device.

Every tensor has a fixed shape, so nothing here reads back. An empty place has infinite fitness.
"""

import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device_together
from torchgomea.search.solutions import Solutions


class OfferBuffer:
    """Holds the offers that neither a member of the archive nor another offer dominates.

    Args:
        members: The archive's `[k, 2]` fitness.
        grid: The parameters of its `Grid`, if it has one.
        rows: Room for two solutions or more, and a last row where the refused are written.
    """

    def __init__(self, members: Array, grid: Array | None, rows: Solutions) -> None:
        tables = [members] if grid is None else [members, grid]
        self._members, *grids = to_device_together(tables, rows.x.device)
        self._grid = grids[0] if grids else None
        self.solutions = rows
        self.fitness = self._members.new_full((len(rows), 2), torch.inf)
        self._survey()

    def admits(self, fitness: Tensor) -> Tensor:
        """As `Archive.admits` for `[..., 2]` values, with the offers counted as members."""
        front, points = self._front, fitness.double()
        before = torch.searchsorted(front.first, points[..., 0].contiguous(), right=True) - 1
        is_first, before = before < 0, before.clamp_min(0)
        admitted = (is_first | (front.lowest[before] > points[..., 1])) & points[..., 0].isfinite()
        if self._grid is None:
            return admitted
        # Whoever holds a point's cell, and is not dominated by it, is next to it along the front.
        after = torch.searchsorted(-front.lowest, (-points[..., 1]).contiguous(), right=True)
        is_last, after = after == len(front.first), after.clamp_max(len(front.first) - 1)
        cells, held = self._cells(points), self._held
        has_room = (held[before] != cells).any(-1) & (held[after] != cells).any(-1)
        return admitted & (is_first | is_last | has_room)

    def offer(self, solutions: Solutions) -> Tensor:
        """Take in the solutions that belong here. Says which of the `[n]` were admitted."""
        fitness, spare = solutions.scores.fitness.double(), len(self.fitness) - 1
        admitted = self.admits(fitness)
        pool = torch.cat([self.fitness[:spare], _only(fitness, admitted)])
        stays = _Front(pool).evenly(spare)
        old, new = stays[:spare], stays[spare:]
        free = old.to(torch.uint8).argsort(stable=True)
        places = free[(new.cumsum(0) - 1).clamp_min_(0)].masked_fill_(~new, spare)
        self.solutions[places] = solutions
        self.fitness[:spare] = _only(pool[:spare], old)
        self.fitness[places] = _only(fitness, new)
        self._survey()
        return admitted

    def _survey(self) -> None:
        self._front = _Front(torch.cat([self._members, self.fitness]))
        if self._grid is not None:
            self._held = self._cells(self._front.leaders())

    def _cells(self, points: Tensor) -> Tensor:
        assert self._grid is not None
        return ((points - self._grid[0]) / self._grid[1]).floor_()


class _Front:
    """`[k, 2]` points in rising order of the first objective, and then of the second."""

    def __init__(self, points: Tensor) -> None:
        order = points[:, 1].argsort(stable=True)
        self.first, within = points[order, 0].sort(stable=True)
        self._order = order[within]
        self._points = points[self._order]
        self.lowest = self._points[:, 1].cummin(0).values  # the second objective, up to each point
        previous = torch.cat([self.lowest.new_full((1,), torch.inf), self.lowest[:-1]])
        self._leads = self.lowest < previous  # the non-dominated, of which equals count once

    def leaders(self) -> Tensor:
        """`[k, 2]`, the last non-dominated point up to each place."""
        places = torch.arange(len(self._points), device=self._points.device)
        return self._points[(places * self._leads).cummax(0).values]

    def evenly(self, most: int) -> Tensor:
        """`[k]`, the non-dominated: at most so many, at even steps from one end to the other."""
        rank = self._leads.cumsum(0) - 1
        steps = rank[-1:].clamp_min(1)
        stays = self._leads & (rank * (most - 1) // steps != (rank - 1) * (most - 1) // steps)
        return torch.empty_like(stays).scatter_(0, self._order, stays)


def _only(fitness: Tensor, rows: Tensor) -> Tensor:
    return fitness.masked_fill(~rows.unsqueeze(1), torch.inf)
