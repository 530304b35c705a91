"""Optimal control by the trapezoid rule, each problem written once for torch and for CasADi.

The cart-pole, the rocket, the chain and the robot arm were tuned on. The others were held out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, pi
from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchgomea as tg

Ends = Sequence[float | None]


@dataclass
class Control:
    """`rates` and `cost` take a module such as `torch`, and one step's states and controls.

    With a `duration` of `(guess, least, most)`, that is one more variable, which every term reads.
    """

    rates: Callable[..., list[Any]]
    cost: Callable[..., Any]  # for each second
    guess: np.ndarray  # [steps + 1, states + controls]
    lower: Sequence[float]
    upper: Sequence[float]
    first: Ends  # the states that are given at the start
    last: Ends
    duration: float | tuple[float, float, float]

    def __post_init__(self) -> None:
        self.steps, self.width = len(self.guess) - 1, self.guess.shape[1]
        tables = np.stack(np.broadcast_arrays(self.guess, self.lower, self.upper)).astype(float)
        for row, ends in ((0, self.first), (-1, self.last)):
            given = [place for place, value in enumerate(ends) if value is not None]
            tables[:, row, given] = [ends[place] for place in given]
        tables = tables.reshape(3, -1)
        self.variables = torch.arange(self.guess.size).unfold(0, 2 * self.width, self.width)
        if isinstance(self.duration, tuple):
            tables = np.c_[tables, self.duration]
            time = torch.full((self.steps, 1), self.guess.size)
            self.variables = torch.cat([self.variables, time], 1)
        self.bounds, self.dim = tables[1:], tables.shape[1]
        self.x0 = tables[0].clip(*self.bounds)

    def step_cost(self, maths: Any, v: Sequence[Any]) -> Any:
        a, b, h = self._split(v)
        return h / 2 * (self.cost(maths, *a) + self.cost(maths, *b))

    def defects(self, maths: Any, v: Sequence[Any]) -> list[Any]:
        a, b, h = self._split(v)
        pairs = zip(a, b, self.rates(maths, *a), self.rates(maths, *b), strict=False)
        return [end - start - h / 2 * (one + other) for start, end, one, other in pairs]

    def gray_box(self, *, timed: bool = False) -> tg.GrayBox:
        """If `timed`, the duration is a first objective."""

        def costs(v: Tensor) -> Tensor:
            cost = self.step_cost(torch, v.unbind(-1))
            return torch.stack([v[..., -1] / self.steps, cost], -1) if timed else cost

        defects = tg.Terms(
            self.variables, lambda v: torch.stack(self.defects(torch, v.unbind(-1)), -1)
        )
        return tg.GrayBox(
            tg.Terms(self.variables, costs),
            self.dim,
            equations=defects,
            lower=self.bounds[0],
            upper=self.bounds[1],
            objectives=1 + timed,
        )

    def plain(self) -> tg.Problem:
        """As one function, whose terms are still to be found."""

        def function(x: Tensor) -> tuple[Tensor, Tensor]:
            rows = x[:, : self.guess.size].unflatten(1, self.guess.shape)
            v = [*rows[:, :-1].unbind(-1), *rows[:, 1:].unbind(-1), x[:, -1:]]
            return self.step_cost(torch, v).sum(-1), torch.cat(self.defects(torch, v), -1)

        count = self.steps * len(self.first)
        keywords = {"constraints": count, "equalities": count}
        return tg.Problem(
            function, self.dim, lower=self.bounds[0], upper=self.bounds[1], **keywords
        )

    def _split(self, v: Sequence[Any]) -> tuple[Any, Any, Any]:
        seconds = v[-1] if isinstance(self.duration, tuple) else self.duration
        return v[: self.width], v[self.width : 2 * self.width], seconds / self.steps


def _line(steps: int, start: Sequence[float], end: Sequence[float]) -> np.ndarray:
    return np.linspace(start, end, steps + 1)


def cart_pole(steps: int, duration: float | tuple[float, float, float] = 2) -> Control:
    """The swing-up of Kelly, *An Introduction to Trajectory Optimization*."""
    cart, pole, length, gravity = 1.0, 0.3, 0.5, 9.81

    def rates(m: Any, place: Any, angle: Any, speed: Any, spin: Any, force: Any) -> list[Any]:
        sin, cos = m.sin(angle), m.cos(angle)
        push, mass = force + pole * length * sin * spin**2, cart + pole * sin**2
        turning = -(push * cos + (cart + pole) * gravity * sin) / (length * mass)
        return [speed, spin, (push + pole * gravity * cos * sin) / mass, turning]

    most, up = np.array([2, 2 * pi, 20, 30, 20]), [1, pi, 0, 0]
    guess = _line(steps, [0] * 5, [*up, 0])
    return Control(rates, lambda m, *v: v[4] ** 2, guess, -most, most, [0] * 4, up, duration)


def rocket(steps: int) -> Control:
    """Goddard's, as in Dolan, Moré and Munson, *Benchmarking Optimization Software with COPS*."""

    def rates(m: Any, height: Any, speed: Any, mass: Any, thrust: Any) -> list[Any]:
        drag = 310 * speed**2 * m.exp(500 * (1 - height))
        return [speed, (thrust - drag) / mass - 1 / height**2, -2 * thrust]

    guess = _line(steps, [1, 0, 1, 1.75], [1, 1, 0.6, 1.75])
    guess[:, 1] *= 1 - guess[:, 1]
    box, ends = ([1, 0, 0.6, 0], [inf, inf, 1, 3.5]), ([1, 0, 1], [None, None, 0.6])
    return Control(rates, lambda m, *v: -v[1], guess, *box, *ends, (1, 0.01, inf))


def chain(steps: int) -> Control:
    """COPS's hanging chain of length 4. The states are its height and its length so far."""
    t = np.linspace(0, 1, steps + 1)
    return Control(
        lambda m, height, length, slope: [slope, m.sqrt(1 + slope**2)],
        lambda m, height, length, slope: height * m.sqrt(1 + slope**2),
        np.c_[8 * t * (t / 2 - 0.25) + 1, 4 * t, 8 * (t - 0.25)],
        *([-inf] * 3, [inf] * 3, [1, 0], [3, 4], 1),
    )


def steering(steps: int) -> Control:
    """COPS's particle, which must reach a height and a speed in the least time."""
    return Control(
        lambda m, y, u, v, angle: [v, 100 * m.cos(angle), 100 * m.sin(angle)],
        lambda m, y, *_: 1 + 0 * y,
        _line(steps, [0, 0, 0, 0], [5, 45, 0, 0]),
        *([-inf] * 3 + [-pi / 2], [inf] * 3 + [pi / 2], [0, 0, 0], [5, 45, 0], (1, 0, inf)),
    )


def robot_arm(steps: int) -> Control:
    """COPS's arm, which swings by a third of a turn in the least time."""

    def rates(m: Any, reach: Any, turn: Any, tilt: Any, *v: Any) -> list[Any]:
        inertia = ((5 - reach) ** 3 + reach**3) / 3
        return [*v[:3], v[3] / 5, v[4] / (inertia * m.sin(tilt) ** 2), v[5] / inertia]

    t, rest = np.linspace(0, 1, steps + 1), [4.5, 0, pi / 4, 0, 0, 0]
    guess = _line(steps, [*rest, 0, 0, 0], [*rest, 0, 0, 0])
    guess[:, 1], guess[:, 4] = 2 * pi / 3 * t**2, 4 * pi / 3 * t
    box = [0, -pi, 0, *[-inf] * 3, -1, -1, -1], [5, pi, pi, *[inf] * 3, 1, 1, 1]
    end = [4.5, 2 * pi / 3, *rest[2:]]
    return Control(rates, lambda m, r, *_: 1 + 0 * r, guess, *box, rest, end, (1, 0, inf))


def van_der_pol(steps: int) -> Control:
    """An oscillator that is brought to rest, with a limit on one state."""
    return Control(
        lambda m, a, b, u: [(1 - b**2) * a - b + u, a],
        lambda m, a, b, u: a**2 + b**2 + u**2,
        _line(steps, [0] * 3, [0] * 3),
        *([-0.25, -inf, -1], [inf, inf, 1], [0, 1], [None, None], 10),
    )


def orbit(steps: int) -> Control:
    """Bryson and Ho's transfer at low thrust, here to a circle of 1.5 radii in the least time."""

    def rates(m: Any, r: Any, out: Any, around: Any, mass: Any, angle: Any) -> list[Any]:
        push = 0.1405 / mass
        lift = around**2 / r - 1 / r**2 + push * m.sin(angle)
        return [out, lift, push * m.cos(angle) - out * around / r, -0.0749 + 0 * r]

    end = [1.5, 0, 1.5**-0.5, None]
    guess = _line(steps, [1, 0, 1, 1, 0.5], [*end[:3], 0.75, 5])
    box = [0.5, -inf, -inf, 0.1, -inf], [inf] * 5
    return Control(rates, lambda m, r, *_: 1 + 0 * r, guess, *box, [1, 0, 1, 1], end, (3, 1, 10))


def reactor(steps: int) -> Control:
    """The temperature in kelvins that gives the most of B, in a batch where A → B → C."""

    def rates(m: Any, a: Any, b: Any, heat: Any) -> list[Any]:
        formed = 4e3 * m.exp(-2_500 / heat) * a**2
        return [-formed, formed - 6.2e5 * m.exp(-5_000 / heat) * b]

    guess, box = _line(steps, [1, 0, 340], [0.3, 0.5, 340]), ([0, 0, 298], [1, 1, 398])
    return Control(rates, lambda m, *v: -rates(m, *v)[1], guess, *box, [1, 0], [None, None], 1)


TUNED = (cart_pole, rocket, chain, robot_arm)
HELD_OUT = (steering, van_der_pol, orbit, reactor)
