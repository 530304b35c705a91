"""Where each family's terms go in a smooth program: least `f(z)`, with `c(z) <= 0` or `c(z) = 0`.

What is not a plain sum is given a variable of its own, which keeps the derivatives sparse:

| In the problem | Extra variable | Extra constraints |
|---|---|---|
| A sum that `combine` reads | The sum | It equals its terms' sum: a *link* |
| A greatest or least term | A bound on the terms | Each term is within it |
| A term with a kink, in a plain sum | A bound on the term | Both its branches are within it |
| Several objectives | The distance along a ray | Each objective is within it |
"""

from dataclasses import dataclass

import numpy as np
import torch

from torchgomea.base.host import Array, to_host
from torchgomea.descent.newton.terms import Element
from torchgomea.search.task import Task


@dataclass
class Placement:
    """Each value of each term, times its sign, is added to a row."""

    variables: Array  # [terms, k]
    rows: Array  # [terms, width]
    signs: Array | float = 1.0  # [width]


class Layout:
    """Rows are the inequalities, the equalities, the links, and last the objective."""

    def __init__(self, task: Task, elements: list[Element]) -> None:
        box, problem, m = task.structure, task.problem, task.objectives
        families = box.terms if box else ()
        self.is_lifted = box is not None and not box.is_sum
        self.signs = np.where(problem.maximize, -1.0, 1.0)
        self.size, self.count, self._linear = task.dim, 0, list[tuple[Array, Array, Array]]()

        # For each column of `g`, its row, unless its family is split into branches.
        columns, ends = np.arange(problem.constraints), problem.constraints - problem.equalities
        by_limit = box.by_limit(torch.from_numpy(columns)[None]) if box else []
        limits = [own[0].numpy() for own in by_limit]
        is_own = columns < ends
        for element, own in zip(elements[len(families) :], limits, strict=False):
            is_own[own] &= not element.is_split
        self.kept = np.flatnonzero(is_own)
        self.ray_rows, row_of = self._rows(m * (m > 1)), np.zeros_like(columns)
        row_of[self.kept] = self._rows(len(self.kept))
        own_rows = {
            e.family: self._rows(len(e.variables), e.width)
            for e in elements
            if e.is_split or (0 <= e.family < len(families) and families[e.family].reduce != "sum")
        }
        self.with_own_rows, self.inequalities = list(own_rows), self.count
        row_of[ends:] = self._rows(problem.equalities)
        self.first_link = self.count

        self.totals: list[Array] = []  # [groups, b], the variables of each family's totals
        self.sides = [{"sum": 0, "max": 1, "min": -1}[family.reduce] for family in families]
        self.placements: list[Placement] = []
        self.bounded_by: dict[int, Array] = {}  # by family, the variable that bounds each row
        self.kinked: dict[int, Array] = {}  # by family, the variables that stand in for its terms
        linked = []
        for element, family, side in zip(
            elements, families * self.is_lifted, self.sides, strict=False
        ):
            totals = self._variables(family.group_count, element.width >> element.is_split)
            groups = np.zeros(len(family), int) if family.groups is None else to_host(family.groups)
            if side:
                rows = own_rows[element.family]
                bounds = np.tile(totals[groups], 1 + element.is_split).ravel()
                self.bounded_by[element.family] = bounds
                self._add(rows, bounds, -side)
            else:
                self._add(links := self._rows(*totals.shape), totals, -1)
                rows = links[groups]
                linked.append(totals.ravel())
            self.totals.append(totals)
            self.placements.append(Placement(element.variables, rows, side or 1.0))
        self.linked = np.concatenate([columns[:0], *linked])  # the variable of each link
        self.all_totals = np.arange(task.dim, self.size)
        if m > 1:
            self._add(np.array(self.count), self._variables(1), 1)
        objectives = self.ray_rows if m > 1 else np.array([self.count])

        first = box.local_inequalities if box else 0
        count = box.combined_constraints if box else len(columns)
        self.combined = slice(first, first + count)  # of `g`
        outputs = np.r_[objectives, row_of[self.combined]][None], np.r_[self.signs, np.ones(count)]
        self.combine = Placement(self.all_totals[None], *outputs) if self.is_lifted else None
        for element in elements[len(self.placements) : len(families)] if box else elements:
            if element.is_split:
                rows, bounds = own_rows[element.family], self._variables(len(element.variables))
                self.bounded_by[element.family] = bounds.repeat(2)
                self._add(rows, bounds.repeat(2), -1)
                self._add(np.full(len(bounds), self.count), bounds, 1)
                self.kinked[element.family] = bounds
                self.placements.append(Placement(element.variables, rows))
            else:
                rows = np.broadcast_to(outputs[0], (len(element.variables), element.width))
                self.placements.append(Placement(element.variables, rows, outputs[1]))
        self.columns = np.full(self.count, -1)  # for each row, its column of `g`
        self.columns[row_of[is_own | (columns >= ends)]] = columns[is_own | (columns >= ends)]
        for element, own in zip(elements[len(families) :], limits, strict=False):
            rows = own_rows[element.family] if element.is_split else row_of[own]
            self.columns[rows] = np.tile(own, 1 + element.is_split)
            self.placements.append(Placement(element.variables, rows))

    @property
    def all_placements(self) -> list[Placement]:
        return self.placements if self.combine is None else [*self.placements, self.combine]

    def linear_entries(self) -> list[Array]:
        """The rows, variables and values of the slopes that no term gives."""
        nothing = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        return [np.concatenate(column) for column in zip(nothing, *self._linear, strict=True)]

    def _rows(self, *shape: int) -> Array:
        first, self.count = self.count, self.count + int(np.prod(shape))
        return np.arange(first, self.count).reshape(shape)

    def _variables(self, *shape: int) -> Array:
        first, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(first, self.size).reshape(shape)

    def _add(self, rows: Array, variables: Array, value: float) -> None:
        self._linear.append((rows.ravel(), variables.ravel(), np.full(rows.size, float(value))))
