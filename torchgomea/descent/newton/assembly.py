"""Adding up the terms' blocks into the system, without the entries that are 0 in all terms."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful
from torchgomea.descent.newton.layout import Layout
from torchgomea.descent.newton.system import System
from torchgomea.descent.newton.terms import Blocks

Places = tuple[Array, Array]  # rows and columns within a block


class Assembly(Stateful):
    """The system, and so its order of elimination, is made anew only if a new entry turns up."""

    saved = ("jacobians", "hessians")

    def __init__(self, layout: Callable[[], Layout]) -> None:
        self._layout = layout
        # For each entry that has not been 0 throughout: its family, and its place in their blocks.
        self.jacobians, self.hessians = np.empty((2, 3, 0), int)

    def note(self, blocks: list[Blocks]) -> None:
        for family, own in enumerate(blocks):
            self.jacobians = self._grown(self.jacobians, family, own.jacobian)
            for hessian in (own.hessian, own.rest):
                if hessian is not None:
                    self.hessians = self._grown(self.hessians, family, hessian, is_half=True)

    @property
    def system(self) -> System:
        return self._made[0]

    def fill(self, blocks: list[Blocks], of_rays: Array, *, exact: bool) -> None:
        """`of_rays` are the slopes along the distance. Only if `exact` has a loss its `rest`."""
        self.note(blocks)
        system, linear, families = self._made
        values = [linear, of_rays]
        for own, (slopes, signs, bends, twice) in zip(blocks, families, strict=True):
            values.append((own.jacobian.transpose(1, 2, 0)[slopes] * signs).ravel())
            if own.hessian is None:
                values.append(np.zeros(len(own.jacobian) * len(bends[0])))
                continue
            hessian = own.hessian + own.rest if exact and own.rest is not None else own.hessian
            values.append(hessian.transpose(1, 2, 0)[bends].ravel())
            values[-1][twice] *= 2
        system.fill(np.concatenate(values))

    def drop(self) -> None:
        vars(self).pop("_made", None)

    def _grown(self, entries: Array, family: int, blocks: Array, *, is_half: bool = False) -> Array:
        used, (_, rows, columns) = np.asarray(blocks.any(0)), entries[:, entries[0] == family]
        used[rows, columns] = False
        if is_half:
            used[columns, rows] = False
        if not used.any():
            return entries
        self.drop()
        new = np.nonzero(np.triu(used | used.T) if is_half else used)
        return np.hstack([entries, [np.full(len(new[0]), family), *new]])

    @cached_property
    def _made(self) -> tuple[System, Array, list[tuple[Places, Array, Places, Array]]]:
        layout, families = self._layout(), []
        own_rows, own_variables, linear = layout.linear_entries()
        rows = [own_variables, np.full(len(layout.ray_rows), layout.size - 1)]
        columns = [layout.size + own_rows, layout.size + layout.ray_rows]
        for family, placement in enumerate(layout.all_placements):
            (values, places), (first, second) = (
                e[1:, e[0] == family] for e in (self.jacobians, self.hessians)
            )
            variables = placement.variables.T
            one, other = variables[first], variables[second]
            rows += [variables[places].ravel(), np.minimum(one, other).ravel()]
            columns += [
                layout.size + placement.rows.T[values].ravel(),
                np.maximum(one, other).ravel(),
            ]
            signs = np.broadcast_to(placement.signs, placement.rows.shape[1])[values, None]
            # A term may read a variable twice, and then both halves land on the diagonal.
            twice = np.flatnonzero((one == other) & (first != second)[:, None])
            families.append(((values, places), signs, (first, second), twice))
        return (
            System(layout.size, layout.count, np.concatenate(rows), np.concatenate(columns)),
            linear,
            families,
        )
