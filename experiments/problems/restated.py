"""Random smooth problems with the least value 0, restated in other units or with fewer digits."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf

import numpy as np
from scipy import optimize

import torchgomea as tg
from experiments.harness import Measures

KINDS = ("ellipsoid", "valley", "soft kinks", "in a ball", "on a sphere")
CHANGES = ("scaled", "shifted", "far bounds", "six digits")
ENTRIES = ("bounds", "bounds and x0", "scipy_method")
TARGET = 1e-5  # which the shifted variables and six digits of the constraints still allow


class _Solved(Exception):
    pass


def _functions(kind: str, dim: int, random: np.random.Generator) -> tuple[Callable, Callable]:
    """The objective, and a constraint that only some kinds have."""
    axes, centre = np.linalg.qr(random.normal(size=(dim, dim)))[0], random.uniform(-2, 2, dim)
    weights = np.geomspace(1, 1e4, dim)

    def valley(z: np.ndarray) -> float:  # with one minimum, unlike Rosenbrock's
        return z[0] ** 2 + 25 * ((z[1:] - z[0] ** 2 / 4) ** 2).sum()

    objectives = {
        "ellipsoid": lambda z: weights @ z**2,
        "valley": valley,
        "soft kinks": lambda z: (np.hypot(1, z) - 1 + z**4 / 10).sum(),
        "in a ball": lambda z: 1 - z[0],
        "on a sphere": lambda z: z @ z - 4 * z[0] + 3,
    }
    return lambda y: objectives[kind](axes @ (y - centre)), lambda y: ((y - centre) ** 2).sum() - 1


@dataclass
class Restated:
    """`x = scale * y + shift`. It ends the run at the target, and counts the calls until then."""

    kind: str
    dim: int
    seed: int
    change: str | None = None
    calls: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        random, dim = np.random.default_rng(self.seed), self.dim
        self._f, self._g = _functions(self.kind, dim, random)
        start, sides = random.uniform(-3, 3, dim), np.full((2, dim), 5.0)
        self._scale, self._shift, self._units = np.ones(dim), np.zeros(dim), np.ones(2)
        if self.change == "scaled":
            self._scale, self._units = (10 ** random.uniform(-9, 9, n) for n in (dim, 2))
        elif self.change == "shifted":
            self._shift = 10 ** random.uniform(0, 8, dim) * (random.random(dim) < 0.6)
        elif self.change == "far bounds":
            sides = np.where(
                random.random((2, dim)) < 0.5, 10 ** random.uniform(4, 20, (2, dim)), 5
            )
        self.x0, self.lower, self.upper = (
            self._scale * y + self._shift for y in (start, -sides[0], sides[1])
        )
        self.equalities = int(self.kind == "on a sphere")
        self.constraints = self.equalities or int(self.kind == "in a ball")

    def objective(self, x: np.ndarray) -> float:
        y, self.calls = (x - self._shift) / self._scale, self.calls + 1
        f, g = self._f(y), self._g(y) * self.constraints
        if f < TARGET and (abs(g) if self.equalities else g) < TARGET / 100:
            raise _Solved
        # An objective's origin is lost in its own rounding, unless it has all digits.
        return self._shown(self._units[0] * f + 1e4 * (self.change == "shifted"))

    def constraint(self, x: np.ndarray) -> float:
        return self._shown(self._units[1] * self._g((x - self._shift) / self._scale))

    def _shown(self, value: float) -> float:
        return float(f"{value:.6g}") if self.change == "six digits" else value

    def solve(self, entry: str, budget: int) -> bool:
        with suppress(_Solved):
            (self._by_scipy if entry == "scipy_method" else self._by_minimize)(entry, budget)
            return False
        return True

    def _by_scipy(self, entry: str, budget: int) -> None:
        """Without bounds, unless they are what has changed."""
        limit = optimize.NonlinearConstraint(self.constraint, 0 if self.equalities else -inf, 0)
        optimize.minimize(
            self.objective,
            self.x0,
            method=tg.scipy_method,
            bounds=optimize.Bounds(self.lower, self.upper) if self.change == "far bounds" else None,
            constraints=[limit] * self.constraints,
            options={"maxfev": budget, "seed": self.seed},
        )

    def _by_minimize(self, entry: str, budget: int) -> None:
        def with_constraint(x: np.ndarray) -> tuple[float, list[float]]:
            return self.objective(x), [self.constraint(x)]

        problem = tg.Problem(
            with_constraint if self.constraints else self.objective,
            self.dim,
            lower=self.lower,
            upper=self.upper,
            constraints=self.constraints,
            equalities=self.equalities,
            numpy=True,
            batched=False,
        )
        x0 = self.x0 if entry == "bounds and x0" else None
        tg.minimize(problem, x0=x0, max_evals=budget, seed=self.seed, progress=False)


def cost_of_change(*, seed: int, device: str, dim: int, change: str, entry: str) -> Measures:
    """For each kind, the evaluations after the change over those before; at most 10."""
    ratios = []
    for kind in KINDS:
        plain, changed = (Restated(kind, dim, 1_000 + seed, how) for how in (None, change))
        plain.solve(entry, 20_000)
        changed.solve(entry, 10 * plain.calls)
        ratios.append(changed.calls / plain.calls)
    return {"ratios": ratios}
