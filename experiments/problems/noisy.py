"""Noisy problems of batched torch functions. Each comes with a measure of a result's true worth.

`HELD_OUT` played no part in tuning.
"""

from collections.abc import Callable
from math import pi
from typing import NamedTuple

import torch
from torch import Tensor

import torchgomea as tg

_EPISODES, _STEPS, _TICK = 200, 40, 0.1


class Noisy(NamedTuple):
    problem: tg.Problem
    loss: Callable[[Tensor], float]  # of a result's `x`, without noise


def _normal(like: Tensor, generator: torch.Generator) -> Tensor:
    return torch.randn(like.shape, generator=generator, dtype=like.dtype).to(like.device)


def _blurred(true: Callable[[Tensor], Tensor], dim: int, level: float, seed: int) -> Noisy:
    generator = torch.Generator().manual_seed(seed)

    def function(x: Tensor) -> Tensor:
        f = true(x)
        return f + level * (1 + 0.2 * f) * _normal(f, generator)

    return Noisy(tg.Problem(function, dim, bounds=(-3, 7), noisy=True), lambda x: float(true(x)))


def _controller(episodes: Callable[..., Tensor], inputs: int, hidden: int, seed: int) -> Noisy:
    """A network with one hidden layer. An evaluation is one episode, from a random state."""
    generator = torch.Generator().manual_seed(seed)

    def function(x: Tensor) -> Tensor:
        first, biases, second, bias = x.split([inputs * hidden, hidden, hidden, 1], -1)
        first = first.unflatten(-1, (hidden, inputs))

        def act(*seen: Tensor) -> Tensor:
            inner = (first * torch.stack(seen, -1)[..., None, :]).sum(-1) + biases
            return ((second * inner.tanh()).sum(-1) + bias[..., 0]).tanh()

        return episodes(act, lambda: _normal(bias[..., 0], generator))

    problem = tg.Problem(function, (inputs + 2) * hidden + 1, init=(-1, 1), noisy=True)
    return Noisy(problem, lambda x: float(function(x.expand(_EPISODES, -1)).mean()))


def bowl(seed: int) -> Noisy:
    return _blurred(lambda x: x.square().sum(-1), 10, 1, seed)


def trough(seed: int) -> Noisy:
    return _blurred(lambda x: x.cumsum(-1).square().mean(-1), 60, 0.3, seed)


def cart_pole(seed: int) -> Noisy:
    """To swing a pole up, with 113 weights."""

    def episodes(act: Callable[..., Tensor], draw: Callable[[], Tensor]) -> Tensor:
        place, speed, angle, spin, loss = 0.2 * draw(), 0.2 * draw(), pi + draw(), draw(), 0
        for _ in range(_STEPS):
            push = 10 * act(place, speed, angle.cos(), angle.sin(), spin / 4) + draw()
            speed = speed + _TICK * push
            spin = spin + _TICK * (10 * angle.sin() - push * angle.cos() - 0.1 * spin)
            place, angle = place + _TICK * speed, angle + _TICK * spin
            loss += 1 - (1 + angle.cos()) / 2 / (1 + (place / 3) ** 4)
        return loss / _STEPS

    return _controller(episodes, 5, 16, seed)


def valley(seed: int) -> Noisy:
    def true(x: Tensor) -> Tensor:
        return (10 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).mean(-1)

    return _blurred(true, 20, 0.3, seed)


def pendulum(seed: int) -> Noisy:
    """To stand a pendulum up with a weak motor, with 161 weights."""

    def episodes(act: Callable[..., Tensor], draw: Callable[[], Tensor]) -> Tensor:
        angle, spin, loss = pi * draw(), draw(), 0
        for _ in range(_STEPS):
            torque = 5 * act(angle.cos(), angle.sin(), spin / 4) + draw() / 2
            spin = spin + _TICK * (10 * angle.sin() + torque)
            angle = angle + _TICK * spin
            loss += (1 - angle.cos()) / 2
        return loss / _STEPS

    return _controller(episodes, 3, 32, seed)


def two_bowls(seed: int) -> Noisy:
    """A front, whose loss is the hypervolume that it leaves of a unit square."""
    generator = torch.Generator().manual_seed(seed)

    def true(x: Tensor) -> Tensor:
        return torch.stack([x.square().mean(-1), (x - 1).square().mean(-1)], -1)

    def function(x: Tensor) -> Tensor:
        f = true(x)
        return f + 0.05 * _normal(f, generator)

    problem = tg.Problem(function, 20, bounds=(-3, 7), objectives=2, noisy=True)
    return Noisy(problem, lambda x: 1 - tg.hypervolume(true(x), (1, 1)))


TUNED = {make.__name__: make for make in (bowl, trough, cart_pole, two_bowls)}
HELD_OUT = {make.__name__: make for make in (valley, pendulum)}
