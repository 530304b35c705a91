"""A problem's values and derivatives as those of its smooth program, which `layout` describes."""

from functools import cached_property
from math import inf

import numpy as np
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.descent.newton.assembly import Assembly
from torchgomea.descent.newton.combination import Combination
from torchgomea.descent.newton.layout import Layout
from torchgomea.descent.newton.system import System
from torchgomea.descent.newton.terms import Blocks, TermDerivatives
from torchgomea.descent.noise import uneven_shares
from torchgomea.descent.sources import DerivativeSource, Notice
from torchgomea.search.requests import AllTerms, Answer, Points, Residuals, Steps

_MOST_TOTALS = 1000  # `combine` is one dense term of them
_NUDGE = 1e-3  # of the units: to a point at which nothing is 0 by chance
_AFAR = 100.0  # where the distance starts if the objectives' sum is all that counts
_NEAR_ZERO = 1e-4  # of its unit: a smaller variable still gets errors of that size from the others


class Point(Stateful):
    saved = ("z", "f", "c", "outputs")

    def __init__(self) -> None:
        self.z = self.c = np.empty(0)
        self.f = inf  # also if a constraint has no value
        self.outputs: Answer = []  # the problem's own, and then the residuals of a whole function


class Ray(Stateful):
    """Several objectives become one: the greatest of their distances, tilted towards the mean."""

    saved = ("origin", "unit", "tilt")

    def __init__(self) -> None:
        self.origin = self.unit = np.empty(0)  # [m], in minimised signs
        self.tilt = 0.0  # the weight of each objective's own distance

    def place(self, f: Array) -> float:
        """A first value for the variable that bounds the distances."""
        return float(((f - self.origin) / self.unit).max()) + _AFAR * len(f) * self.tilt

    def values(self, f: Array, bound: float) -> tuple[float, Array]:
        """The program's objective, and the constraints."""
        excess = (f - self.origin) / self.unit - bound
        return bound + self.tilt * excess.sum(), excess * self.unit


class Program(Stateful):
    saved = ("terms", "combination", "ray", "assembly", "is_usable")

    def __init__(self, source: DerivativeSource, notice: Notice) -> None:
        self.task, self._notice, self.terms = source.task, notice, TermDerivatives(source)
        self.combination, self.ray = Combination(self.task), Ray()
        self.assembly = Assembly(lambda: self.layout)
        self.is_usable: bool | None = None  # until it is opened
        self.units: tuple[Array, Array] | None = None  # of `z` and `c`, once there are slopes
        self._blocks: list[Blocks] = []

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.task, self.terms.elements)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Of `z`."""
        task, extra = self.task, np.full(self.layout.size - self.task.dim, inf)
        return np.r_[to_host(task.lower), -extra], np.r_[to_host(task.upper), extra]

    @cached_property
    def is_real(self) -> Array:
        """`[dim]`, false for the integers, which stay as they are."""
        return np.full(self.task.dim, True) if self.task.real is None else to_host(self.task.real)

    @property
    def system(self) -> System:
        return self.assembly.system

    @property
    def has_rest(self) -> bool:
        """Whether the last derivatives hold more than Gauss-Newton's Hessian."""
        return any(blocks.rest is not None for blocks in self._blocks)

    def open(self, x: Tensor) -> Steps[None]:
        """Look at the terms near a valid `[1, dim]`, and settle whether they are of use."""
        task, box, terms = self.task, self.task.structure, self.terms
        moves = _NUDGE * task.fine_widths(x) * uneven_shares(task).abs()
        moves = moves.where(x + moves <= task.upper, -moves)
        nearby = task.clip(x + (moves if task.real is None else moves * task.real))
        tables = yield from terms.open(nearby)
        if box is not None and not box.is_sum:
            totals = (family.total_of(t) for family, t in zip(box.terms, tables, strict=False))
            self.combination.shapes = [list(total.shape[1:]) for total in totals]
        is_usable = len(self.combination) <= _MOST_TOTALS and terms.are_affordable
        if is_usable and not all(element.is_curved for element in terms.elements):
            self.assembly.note((yield from terms.probe(x, nearby)))
        self.is_usable = is_usable and terms.are_affordable

    def on_device(self, z: Array) -> Tensor:
        return to_device(z[None, : self.task.dim], self.task.device, self.task.dtype)

    def evaluate(self, z: Array) -> Steps[Point]:
        """Linked sums are set to their terms'. So are all extra variables that `z` lacks."""
        task, layout, x, point = self.task, self.layout, self.on_device(z), Point()
        is_new, tables = len(z) < layout.size, list[Tensor]()
        point.z = z = np.concatenate([z, np.zeros(layout.size - len(z))])
        if layout.combine is not None:
            point.outputs = task.outputs_of_terms(tables := (yield AllTerms(x)))
        elif task.structure is None and task.problem.loss is not None:
            point.outputs = yield Residuals(x, tuple(self.terms.elements[0].residuals))
        else:
            point.outputs = yield Points(x)
        self.report(point, x)
        f = to_host(point.outputs[0])[0].astype(float)
        g = to_host(point.outputs[1])[0].astype(float) if task.problem.constraints else f[:0]
        self._set_totals(z, tables, also_extremes=is_new)
        if any(layout.sides):
            f, g[layout.combined] = np.split(
                self.combination.outputs(z[layout.all_totals]), [len(f)]
            )
        own = yield from self._own_rows(x, tables)
        for family, bounds in layout.kinked.items():
            terms = own[family].reshape(-1, 2).max(1)
            z[bounds] = terms if is_new else z[bounds]
            f += (z[bounds] - terms).sum()
        for family, bounds in layout.bounded_by.items():
            own[family] = layout.placements[family].signs * (own[family] - z[bounds])
        value, rays = (f := f * layout.signs)[0], f[:0]
        if len(f) > 1:
            z[-1] = self.ray.place(f) if is_new else z[-1]
            value, rays = self.ray.values(f, z[-1])
        equalities, links = g[len(g) - task.problem.equalities :], np.zeros(len(layout.linked))
        point.c = np.concatenate([rays, g[layout.kept], *own.values(), equalities, links])
        point.f = float(value) if np.isfinite(value + point.c.sum()) else inf
        return point

    def differentiate(
        self, point: Point, y: Array, *, weight: float = 1, second: bool = True, exact: bool = True
    ) -> Steps[None]:
        """Fill the system, for the Lagrangian with this `weight` on the objective.

        The multipliers `y` of the links are set here. Unless `exact`, a loss has Gauss-Newton's
        Hessian, which it has even without `second` derivatives.
        """
        layout, elements, last = self.layout, self.terms.elements, []
        weights = np.append(y, weight)
        weights[layout.ray_rows] += weight * self.ray.tilt / self.ray.unit
        if layout.combine is not None:
            own = weights[layout.combine.rows] * layout.combine.signs
            last = [self.combination.blocks(point.z[layout.all_totals], own, second=second)]
            slopes = (own @ last[0].jacobian[0])[0, layout.linked - self.task.dim]
            weights[layout.first_link : -1] = y[layout.first_link :] = slopes
        on_terms = [weights[placement.rows] * placement.signs for placement in layout.placements]
        wanted = [second and e.is_curved and (exact or e.loss is None) for e in elements]
        blocks = yield from self.terms.at(self.on_device(point.z), point.outputs, on_terms, wanted)
        self._blocks, self.is_usable = blocks + last, self.terms.are_affordable
        self.assemble(exact=exact)

    def assemble(self, *, exact: bool) -> None:
        """Fill the system from the last derivatives."""
        self.assembly.fill(self._blocks, -self.ray.unit, exact=exact)
        if len(rays := self.layout.ray_rows):
            tilts = np.bincount(rays, self.ray.tilt / self.ray.unit, self.layout.count)
            self.system.gradient += self.system.pull(tilts)

    def pull_of_bends(self, here: Point, there: Point) -> Steps[Array | None]:
        """What the gradient would have besides, were the residuals' bends up to `there` its own."""
        pulls, move, residuals = [], there.z - here.z, there.outputs[-1]
        for element, blocks in zip(self.terms.elements, self._blocks, strict=False):
            if blocks.fit is not None:
                if self.task.structure is not None:
                    residuals = yield from self.terms.parts(element, self.on_device(there.z))
                own = blocks.fit.pull_of_bends(to_host(residuals), move[element.variables])
                pulls.append(np.bincount(element.variables.ravel(), own.ravel(), len(move)))
        return np.sum(pulls, 0) if pulls else None

    def sizes(self, z: Array) -> Array:
        """For each row, those of its terms: the sum of each slope times its variable."""
        assert self.units is not None
        layout, own = self.layout, abs(z) + _NEAR_ZERO * self.units[0]
        if len(layout.linked):
            own[layout.linked] = self.system.row_sizes(own)[layout.first_link :]
        return self.system.row_sizes(own)

    def report(self, point: Point, x: Tensor, noise: Array | None = None) -> None:
        """Have a point noticed, once the tolerance knows the rounding of the equalities there."""
        task, layout, count = self.task, self.layout, self.task.problem.equalities
        outputs = point.outputs[: 1 + bool(task.problem.constraints)]
        if count and self.units is not None and task.tolerance.by_slopes:
            rows, errors = slice(layout.inequalities, layout.first_link), to_host(outputs[1])
            if (abs(errors[0, -count:]) <= task.precision**0.4 * self.units[1][rows]).all():
                tables = np.zeros((2, task.problem.constraints))
                tables[0, :-count], tables[0, -count:] = inf, self.sizes(point.z)[rows]
                tables[1, -count:] = 0 if noise is None else noise[rows]
                sizes, deviations = to_device(tables, task.device, task.dtype)
                loss = float(outputs[0][0, 0]) * float(layout.signs[0])
                task.tolerance.measure(outputs[1][0], sizes, deviations, sizes < inf, loss)
        self._notice(x, outputs)

    def is_feasible(self, point: Point) -> bool:
        constraints = point.outputs[1:2] * bool(self.task.problem.constraints)
        return all((self.task.tolerance.excess(g) <= 0).all() for g in constraints)

    def _set_totals(self, z: Array, tables: list[Tensor], *, also_extremes: bool) -> None:
        for family, totals in enumerate(self.layout.totals):
            assert self.task.structure is not None
            if also_extremes or not self.layout.sides[family]:
                total = self.task.structure.terms[family].total_of(tables[family])
                z[totals] = to_host(total).reshape(totals.shape)

    def _own_rows(self, x: Tensor, tables: list[Tensor]) -> Steps[dict[int, Array]]:
        """By family, the values of the constraints that `g` lacks: branches, and terms."""
        rows = {}
        for family in self.layout.with_own_rows:
            element = self.terms.elements[family]
            parts = (yield from self.terms.parts(element, x)) if element.is_split else None
            rows[family] = to_host(tables[family] if parts is None else parts).ravel().astype(float)
        return rows
