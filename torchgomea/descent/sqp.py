"""Sequential quadratic programming from one point, for small problems with constraints.

It is Powell's method: a damped BFGS model of the Lagrangian, and a line search on the objective
plus weighted violations (Nocedal and Wright, *Numerical Optimization*, chapter 18). A trial costs
far less than slopes do, so each is also bent back onto the constraints that it follows.
"""

from dataclasses import dataclass
from math import hypot, inf
from typing import Any

import numpy as np
import torch

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.base.threads import one_blas_thread
from torchgomea.descent.merit import Merit
from torchgomea.descent.quadratic import QuadraticProgram, Step
from torchgomea.descent.scales import Scales
from torchgomea.descent.slopes import Notice, Slopes
from torchgomea.search.requests import Answer, Points, Steps, T

_SUFFICIENT_DECREASE = 1e-4  # Armijo's usual constant
_LEAST_CUT, _MOST_CUT = 0.1, 0.5  # the usual safeguards on a backtracking step
_DAMPING = 0.2  # Powell's: the least share of its curvature that the model keeps along a step
_MOST_SOFTENING = 0.1  # Ours: of the whole model, in one step
_FIRST_REACH, _LONGEST_STEP = 0.1, 1.0  # Ours, of the start range
_MOST_TRIALS, _MOST_CORRECTIONS = 8, 3  # Ours: by then the model is to blame
_OVERSHOOT = 0.3  # Ours: a correction goes further by this share, so that it ends inside
_PENALTY_FACTOR = 1.5  # Ours: a violation must cost more than its multiplier
_ROUNDINGS = 8  # Ours: of a constraint, by which steps aim inside it
_OUTGROWN = 100.0  # the factor by which the multipliers have then fallen
_PARALLEL = 1e-6  # of two normals, and of their distances: differences are no more exact


@dataclass
class Visit:
    """A point on the host, with each equality as two inequalities."""

    x: Array  # [dim]
    f: Array  # [m]
    g: Array  # [c]
    loss: float  # the objective, or the distance along a ray; inf if there is none
    excess: Array  # [k], at most 0 if feasible


class SQP(Stateful):
    """Slopes and the Hessian are in the units of its scales, or else of the start range."""

    saved = (
        *("x", "f", "g", "slopes", "hessian", "penalties", "margins"),
        *("central", "value", "own_scales"),
    )

    def __init__(self, slopes: Slopes, notice: Notice, merit: Merit) -> None:
        task = self._task = slopes.task
        self._source, self._notice, self._merit = slopes, notice, merit
        self._ranges, self._lower, self._upper = (
            to_host(table).astype(float) for table in (task.widths(), task.lower, task.upper)
        )
        self._widths, self.own_scales = self._ranges, Scales(task)  # from where it has stalled
        self._real = True if task.real is None else to_host(task.real)
        count, equalities = task.problem.constraints, task.problem.equalities
        self._columns = np.r_[:count, count - equalities : count]
        self._signs = np.r_[np.ones(count), -np.ones(equalities)]
        self._is_equality = self._columns >= count - equalities
        self._bands = task.tolerance.slack * self._is_equality
        self.here: Visit
        self.slopes: Array  # [1 + k, dim], of the loss and the excesses
        self.hessian: Array  # [dim, dim]
        self.penalties = np.zeros(len(self._columns))  # on the violations, in the merit
        self.margins = np.zeros(len(self._columns))  # beyond those for rounding
        self.central = False  # whether differences are two-sided
        self.value = inf  # the merit

    def state(self) -> dict[str, Any]:
        values = {name: (vars(self) | vars(self.here))[name] for name in self.saved}
        values["own_scales"] = self.own_scales.state()
        return {
            n: torch.from_numpy(v.copy()) if isinstance(v, np.ndarray) else v
            for n, v in values.items()
        }

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        values = {n: to_host(v).copy() if torch.is_tensor(v) else v for n, v in state.items()}
        self.here = self._visit_of(values.pop("x"), values.pop("f"), values.pop("g"))
        self.own_scales.load(state.get("own_scales", {}), device)
        values.pop("own_scales", None)
        vars(self).update(values)
        self._take_units()

    def start(self, x: Array) -> Steps[None]:
        self.here = yield from self._evaluate(x.astype(float))
        yield from self.restart()

    def restart(self) -> Steps[None]:
        """With new slopes, and without the curvature that it has learned."""
        x, outputs = self._on_device(self.here.x), self._outputs(self.here)
        if self.here.loss < inf:
            yield from self._source.prepare(x, outputs)
        self._take_units()
        yield from _quietly(self._measure())
        self._forget()

    def _forget(self) -> None:
        length = hypot(*self.slopes[0]) / (_FIRST_REACH * self._task.dim**0.5)
        weights = self._merit.of_objectives(self._on_device(self.here.f))[1]
        if bend := float(self._scales.bend(weights)):
            length = min(max(length, bend), bend / _FIRST_REACH**2)
        self.hessian = np.eye(self._task.dim) * (length or 1)

    def rescale(self) -> Steps[None]:
        """Measure the scales where it stands. It must restart after this."""
        x, outputs = self._on_device(self.here.x), self._outputs(self.here)
        is_exact = self._source.source == "autograd"
        if self.here.loss < inf:
            yield from self.own_scales.measure(x, outputs, each=not is_exact, noisy=not is_exact)

    def step(self, tolerance: float) -> Steps[bool]:
        """Returns whether it has moved, which it does not for less than `tolerance` of its loss."""
        return _quietly(self._step(tolerance))

    def _step(self, tolerance: float) -> Steps[bool]:
        here, slopes = self.here, self.slopes
        if not np.isfinite(here.excess).all():
            return False
        twins = self._twins()
        margins, is_second = (
            self._margins() * (twins < 0),
            (twins >= 0) & (twins < np.arange(len(twins))),
        )
        low, high = self._room_for_variables()
        room = -here.excess - margins
        # Of two sides that leave no inside, the first is an equality, and the second adds nothing.
        equal, open_room = (twins >= 0) & ~is_second, np.where(is_second, inf, room)
        step = QuadraticProgram(
            self.hessian, slopes[0], slopes[1:], open_room, low, high, equal
        ).solve()
        if step is None:
            return False
        wanted, peaks = _PENALTY_FACTOR * abs(step.multipliers), abs(slopes[1:]).max(1)
        wanted[is_second] = np.nan_to_num((wanted * peaks)[twins] / peaks)[is_second]
        if equal.any() and self.penalties.max() > _OUTGROWN * wanted.max() > 0:
            # Far from the equalities multipliers are huge, and the model has kept their bends.
            self.penalties = 0 * wanted
            self._forget()
            return (yield from self._step(tolerance))
        self.penalties = np.maximum(wanted, (self.penalties + wanted) / 2)
        self.value, rates = self._merit_of(here, margins), slopes @ step.move
        expected = rates[0] + self.penalties @ ((rates[1:] - room).clip(0) - (-room).clip(0))
        if self._is_feasible(here) and -expected <= tolerance * abs(here.loss):
            return False
        if (there := (yield from self._search_line(step, expected, margins, equal))) is None:
            return False
        self.here, self.value = there, self._merit_of(there, margins)
        if here.loss == inf > there.loss:
            yield from self.restart()
            return True
        weights = np.r_[1, step.multipliers]
        switches = not self.central and self._is_drowned(weights @ slopes, step.multipliers)
        self.central |= switches
        yield from self._measure()
        if not switches:  # or the change would be the old differences' error
            self._learn((there.x - here.x) / self._widths, weights @ (self.slopes - slopes))
        return True

    def _search_line(
        self, step: Step, expected: float, margins: Array, equal: Array
    ) -> Steps[Visit | None]:
        here, start = self.here, self._merit_of(self.here, margins)
        low, high = (to_host(end) for end in self._task.init)
        reach = np.maximum(self._widths, self._ranges + abs(here.x - here.x.clip(low, high)))
        distance = np.linalg.norm(step.move * (self._widths / reach))
        length = min(1.0, _LONGEST_STEP * self._task.dim**0.5 / (distance or 1))
        for _ in range(_MOST_TRIALS):
            x = self._moved(here.x, length * step.move)
            if (x == here.x).all():
                break
            enough = start + _SUFFICIENT_DECREASE * length * min(expected, 0)
            trial = yield from self._evaluate(x, equal)
            trial = yield from self._correct(trial, step, margins, equal, enough)
            value = self._merit_of(trial, margins)
            if value < enough or here.loss == inf > trial.loss:
                return trial
            slope = length * expected
            cut = slope / (2 * (slope - (value - start))) if slope < value - start < inf else 0
            length *= min(max(cut, _LEAST_CUT), _MOST_CUT)
        return None

    def _correct(
        self, trial: Visit, step: Step, margins: Array, equal: Array, enough: float
    ) -> Steps[Visit]:
        """Second-order corrections: undo what the constraints' bends have added to a step."""
        here, normals = self.here, self.slopes[1:]
        foreseen = here.excess + normals @ ((trial.x - here.x) / self._widths)
        active, twins = equal | (step.multipliers > 0), self._twins() >= 0
        aims = np.where(active, foreseen, np.maximum(foreseen, -margins))
        # Only on its equalities is a point feasible, so they are worth a part of a gradient.
        for _ in range(_MOST_CORRECTIONS + equal.any() * self._task.dim // 10):
            value, errors = self._merit_of(trial, margins), trial.excess - aims
            is_inside = (trial.excess <= foreseen.clip(0) * (1 + _OVERSHOOT)).all()
            is_inside |= equal.any() and self._is_feasible(trial)
            if (is_inside and value < enough) or not np.isfinite(errors).all():
                break
            rows = active | ((errors > 0) & ~twins)
            errors += ~twins * np.minimum(
                _OVERSHOOT * errors.clip(0), np.where(self._is_equality, self._bands, inf)
            )
            free = (trial.x > self._lower) & (trial.x < self._upper) & self._real
            move = -np.linalg.lstsq(normals[rows] * free, errors[rows], rcond=None)[0]
            most_gain = 2 * self.penalties[rows] @ abs(errors[rows])
            is_short = np.linalg.norm(move) < np.linalg.norm((trial.x - here.x) / self._widths)
            if not (is_short and move.any()) or enough <= value - most_gain < inf:
                break
            corrected = yield from self._evaluate(self._moved(trial.x, move), equal)
            is_nearer = corrected.excess.clip(0).sum() < trial.excess.clip(0).sum()
            new_value = self._merit_of(corrected, margins)
            if not (new_value < value or (is_nearer and new_value <= max(value, enough))):
                break
            trial = corrected
        return trial

    def _is_drowned(self, gradient: Array, multipliers: Array) -> bool:
        """Whether the Lagrangian's gradient is too small for one-sided differences."""
        if not self._source.is_noisy:
            return False
        outputs, forces = self._outputs(self.here), np.bincount(self._columns, abs(multipliers))
        weights = [self._merit.of_objectives(outputs[0])[1], self._on_device(forces)]
        return self._scales.drowns(self._on_device(gradient / self._widths), outputs, weights)

    def _learn(self, s: Array, y: Array) -> None:
        """Powell's damped BFGS update, which keeps the Hessian positive definite."""
        # Oren and Luenberger's scaling: updates soon mend a flat model, but a stiff one slowly.
        if 0 < s @ y < (modelled := s @ self.hessian @ s):
            self.hessian = self.hessian * max(s @ y / modelled, _MOST_SOFTENING)
        pushed = self.hessian @ s
        if not (modelled := s @ pushed) > 0:
            return
        if s @ y < _DAMPING * modelled:
            y = pushed + (1 - _DAMPING) * modelled / (modelled - s @ y) * (y - pushed)
        self.hessian = self.hessian + np.outer(y, y / (s @ y)) - np.outer(pushed, pushed / modelled)

    def _measure(self) -> Steps[None]:
        x, outputs = self._on_device(self.here.x), self._outputs(self.here)
        weights = self._merit.of_objectives(outputs[0])[1].nan_to_num(0)
        h = self._scales.steps(x, outputs, 1 / 3 if self.central else 1 / 2)
        found = yield from self._source.jacobian(x, outputs, weights, h, central=self.central)
        slopes = np.nan_to_num(raw := to_host(found).astype(float), nan=0, posinf=0, neginf=0)
        if self.here.loss < inf and np.isnan(raw[0]).any():
            # The objective is undefined just outside: keep further in than differences reach.
            self.margins = 2 * (abs(slopes[1:]) * to_host(h)).max(1)[self._columns]
        slopes *= self._widths * self._real
        self.slopes = np.vstack([slopes[0], slopes[1:][self._columns] * self._signs[:, None]])
        if (tight := self._twins() >= 0).any():
            self._report(self.here, tight)

    def _twins(self) -> Array:
        """`[k]`: the opposite side that leaves each constraint no inside, or -1."""
        normals, excess = self.slopes[1:], self.here.excess
        count, equalities = self._task.problem.constraints, self._task.problem.equalities
        twins, first = np.full(len(excess), -1), count - equalities
        if not self._task.tolerance.is_given:
            twins[first:] = np.roll(np.arange(first, len(twins)), equalities)
        peaks = abs(normals[:first]).max(1, initial=0)
        rows = np.flatnonzero((peaks > 0) & np.isfinite(excess[:first]))
        units, gaps = normals[rows] / peaks[rows, None], excess[rows] / peaks[rows]
        # Opposite sides are neighbours in the order of any function that is even.
        order = abs(units @ np.cos(np.arange(self._task.dim)) + gaps).argsort()
        a, b = order[:-1], order[1:]
        blur = _PARALLEL * abs(gaps[a]) + (self._margins()[rows] / peaks[rows])[a]
        opposed = (abs(units[a] + units[b]) <= _PARALLEL).all(1) & (abs(gaps[a] + gaps[b]) <= blur)
        for one, other in zip(rows[a[opposed]], rows[b[opposed]], strict=True):
            if twins[one] < 0:
                twins[one], twins[other] = other, one
        return twins

    def _margins(self) -> Array:
        sizes = abs(self.slopes[1:]) @ abs(self.here.x / self._widths) + abs(self.here.excess)
        margins = self.margins + _ROUNDINGS * self._task.precision * sizes
        return np.where(self._is_equality, np.minimum(margins, self._bands / 2), margins)

    def _room_for_variables(self) -> Array:
        room = (np.stack([self._lower, self._upper]) - self.here.x) / self._widths
        return np.where(self._real, room, 0)

    def _merit_of(self, visit: Visit, margins: Array) -> float:
        """While there is no loss to go by, the violations alone count."""
        loss = visit.loss if self.here.loss < inf else 0
        value = loss + self.penalties @ (visit.excess + margins).clip(0)
        return float(value) if value == value else inf

    def _moved(self, x: Array, move: Array) -> Array:
        """A step onto a bound lands on it exactly."""
        x = x + move * self._widths
        near = _ROUNDINGS * self._task.precision * abs(move) * self._widths
        x = np.where(
            x - near <= self._lower, self._lower, np.where(x + near >= self._upper, self._upper, x)
        )
        return x.astype(f"f{self._task.dtype.itemsize}").astype(float)

    def _evaluate(self, x: Array, equal: Array | None = None) -> Steps[Visit]:
        outputs = yield Points(point := self._on_device(x))
        visit = self._visit_of(x, *(to_host(output)[0].astype(float) for output in outputs))
        if equal is not None and equal.any():
            self._report(visit, self._twins() >= 0)
        else:
            self._notice(point, outputs)
        return visit

    def _report(self, visit: Visit, tight: Array) -> None:
        """Have a point noticed, once the `[k]` tight sides' rounding there is known."""
        task, count, outputs = self._task, len(visit.g), self._outputs(visit)
        sizes = self._on_device(abs(self.slopes[1 : 1 + count]) @ abs(visit.x / self._widths))[0]
        noise = self.own_scales.noise_of_constraints()
        is_tight = to_device(tight[:count], task.device)
        task.tolerance.measure(outputs[1][0], sizes, noise, is_tight, visit.loss)
        self._notice(self._on_device(visit.x), outputs)

    def _is_feasible(self, visit: Visit) -> bool:
        return bool((self._task.tolerance.excess(self._on_device(visit.g)) <= 0).all())

    @property
    def _scales(self) -> Scales:
        return self.own_scales or self._source.scales

    def _take_units(self) -> None:
        units = self._scales.units
        self._widths = self._ranges if units is None else to_host(units).astype(float)

    def _outputs(self, visit: Visit) -> Answer:
        return [self._on_device(visit.f), self._on_device(visit.g)]

    def _visit_of(self, x: Array, f: Array, g: Array) -> Visit:
        loss = float(self._merit.of_objectives(self._on_device(f))[0])
        excess = (g[self._columns] * self._signs - self._bands).clip(-1e300)
        return Visit(x, f, g, loss if abs(loss) < inf else inf, excess)

    def _on_device(self, values: Array) -> torch.Tensor:
        return to_device(values[None], self._task.device, self._task.dtype)


def _quietly(steps: Steps[T]) -> Steps[T]:
    """The same steps on one thread, and without NumPy's warnings: an overflow only fails a trial.

    The user's function runs between them, and keeps its own threads and warnings.
    """
    answer: Any = None
    while True:
        try:
            with np.errstate(all="ignore"), one_blas_thread():
                request = steps.send(answer)
        except StopIteration as end:
            return end.value
        answer = yield request
