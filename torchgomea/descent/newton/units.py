"""The units in which Newton's method measures, so that a problem's own do not matter."""

from functools import cached_property
from math import inf

import numpy as np

from torchgomea.base.host import Array, to_host
from torchgomea.base.state import Stateful
from torchgomea.descent.newton.program import Program

_ZERO = 1e-12  # a smaller start is rounding, and says nothing of a variable's size
_LEANING = 10.0  # a unit is 1 unless the variable's size is further from that than by this factor
_IDLE = 1e4  # times a variable's size: a wider range says nothing of it
_CHANGED = 5.0  # the factor on some variable's unit at which all are measured anew
_FARTHEST = 100.0  # in its units, the most that a constraint may be from holding
_BENDS = 0.1  # a move of one unit is long, so its curvature counts for less than its slope


class Units(Stateful):
    """A variable's is its range or its size. A row's is what those units change it by."""

    saved = ("magnitudes", "z", "rows", "size")

    def __init__(self, program: Program) -> None:
        self._program = program
        self.magnitudes = np.empty(0)  # [dim], the largest so far
        self.z = self.rows = np.empty(0)
        self.size = 1.0  # of the objective: the mean effect of a variable

    @property
    def is_known(self) -> Array:
        """`[dim]`, false where a unit is a mere guess."""
        return (self.magnitudes > _ZERO) | (self._widths <= _IDLE)

    def begin(self, x: Array) -> Array:
        """`[dim]`, from a start point alone."""
        self.magnitudes = 0 * x
        return self._of_variables(x)

    def follow(self, z: Array, c: Array, is_free: Array, *, always: bool = False) -> bool:
        """Says whether they have changed, by the system's latest slopes."""
        own = self._of_variables(z)
        if not always and abs(np.log(own / self.z[: len(own)])).max() < np.log(_CHANGED):
            return False
        layout, system, dim = self._program.layout, self._program.system, len(own)
        units = np.concatenate([own * is_free[:dim], np.zeros(len(z) - dim)])
        if len(z) > dim:
            rows = system.row_sizes(units, np.hypot)
            units[layout.linked] = rows[layout.first_link :]
            for family, variables in layout.bounded_by.items():
                np.maximum.at(units, variables, rows[layout.placements[family].rows.ravel()])
            if len(layout.ray_rows):
                of_rays = system.row_sizes(units, np.hypot)[layout.ray_rows]
                units[-1] = (of_rays / self._program.ray.unit).min()
        rows = np.maximum(system.row_sizes(units, np.hypot), abs(c) / _FARTHEST)
        for table in (placement.rows for placement in layout.placements):
            if len(table) > 1 and table.max() < layout.first_link:  # a flat row is like its kind
                rows[table] = np.where(rows[table] > 0, rows[table], rows[table].mean(0))
        units[:dim] = own
        self.z, self.rows = np.where(units > 0, units, 1), np.where(rows > 0, rows, 1)
        return True

    def effect(self, multipliers: Array, is_free: Array) -> float:
        """The sum of what each variable's unit changes the objective by, or 1 if nothing."""
        system, links = self._program.system, multipliers.copy()
        links[: self._program.layout.first_link] = 0
        units, gradient = self.z * is_free[: len(self.z)], system.gradient + system.pull(links)
        return float(abs(gradient) @ units + _BENDS * abs(system.bends) @ units**2) or 1.0

    def largest(self, multipliers: Array) -> float:
        """In their units, and for each variable, since those of a trajectory add up along it."""
        return float(abs(multipliers * self.rows).max(initial=0) / self.size / len(self.z))

    def _of_variables(self, z: Array) -> Array:
        if not self._needs_sizes:
            return self._widths
        own = self._program.terms.pooled(abs(z[: len(self.magnitudes)]))
        self.magnitudes = sizes = np.maximum(self.magnitudes, own)
        guesses = np.where(sizes > _ZERO, np.clip(1, sizes / _LEANING, sizes * _LEANING), 1)
        return np.where(self._widths <= _IDLE * np.maximum(guesses, 1), self._widths, guesses)

    @cached_property
    def _widths(self) -> Array:
        task = self._program.task
        widths = to_host(task.widths()).astype(float)
        return widths if task.has_range is None else np.where(to_host(task.has_range), widths, inf)

    @cached_property
    def _needs_sizes(self) -> bool:
        return bool((self._widths > _IDLE).any())
