"""Problems of one point with categories, whose labels are in no helpful order. The least is 0.

`HELD_OUT` played no part in tuning.
"""

from collections.abc import Callable

import numpy as np

import torchgomea as tg

Function = Callable[[np.ndarray, np.ndarray], float]  # of the labels, and the real variables


def _mixed(function: Function, labels: list[int], reals: int) -> tg.Problem:
    count = len(labels)
    return tg.Problem(
        lambda x: function(x[:count].astype(int), x[count:]),
        count + reals,
        bounds=[(0, size - 1) for size in labels] + [(-2, 2)] * reals,
        categorical=[True] * count + [False] * reals,
        numpy=True,
        batched=False,
    )


def _costs(random: np.random.Generator, *shape: int) -> np.ndarray:
    costs = random.random(shape)
    return costs - costs.min(-1, keepdims=True)


def prices(seed: int) -> tg.Problem:
    """Each label has a price, and the real variables a bowl."""
    random = np.random.default_rng(seed)
    costs, centre = _costs(random, 4, 6), random.uniform(-1, 1, 4)
    return _mixed(lambda c, x: costs[range(4), c].sum() + np.square(x - centre).sum(), [6] * 4, 4)


def materials(seed: int) -> tg.Problem:
    """Each label moves the best value of a real variable, so it is judged only after that."""
    random = np.random.default_rng(seed)
    costs, centres = _costs(random, 3, 7), random.uniform(-1.5, 1.5, (3, 7))

    def function(c: np.ndarray, x: np.ndarray) -> float:
        return costs[range(3), c].sum() + np.square(x - centres[range(3), c]).sum()

    return _mixed(function, [7] * 3, 3)


def chain(seed: int) -> tg.Problem:
    """Labels alone, with a cost for each pair of neighbours."""
    costs, least = np.random.default_rng(seed).random((6, 5, 5)), np.zeros(5)
    for table in costs:
        least = (least[:, None] + table).min(0)
    return _mixed(lambda c, _: costs[range(6), c[:-1], c[1:]].sum() - least.min(), [5] * 7, 0)


def designs(seed: int) -> tg.Problem:
    """One category chooses among valleys, each with its own place and floor."""
    random = np.random.default_rng(seed)
    floors, centres = _costs(random, 8), random.uniform(-1, 1, (8, 4))

    def function(c: np.ndarray, x: np.ndarray) -> float:
        z = x - centres[c[0]]
        return floors[c[0]] + np.log1p(z @ z + 4 * np.square(z[1:] - z[:-1] ** 2).sum())

    return _mixed(function, [8], 4)


def blends(seed: int) -> tg.Problem:
    """Three ingredients and their amounts are to match a target, at a price."""
    random = np.random.default_rng(seed)
    traits, costs = random.normal(size=(3, 8, 5)), _costs(random, 3, 8)
    target = random.uniform(-1, 1, 3) @ traits[range(3), costs.argmin(1)]

    def function(c: np.ndarray, x: np.ndarray) -> float:
        return costs[range(3), c].sum() + np.linalg.norm(x @ traits[range(3), c] - target)

    return _mixed(function, [8] * 3, 3)


def ripples(seed: int) -> tg.Problem:
    """Ackley's function, in which four of seven variables come from shuffled tables."""
    random = np.random.default_rng(seed)
    tables = random.permuted(np.tile(np.linspace(-2, 2, 9), (4, 1)), axis=1)
    centre = random.uniform(-1, 1, 3)

    def function(c: np.ndarray, x: np.ndarray) -> float:
        z = np.r_[tables[range(4), c], x - centre]
        bowl, waves = np.sqrt(np.square(z).mean()), np.cos(2 * np.pi * z).mean()
        return 20 - 20 * np.exp(-0.2 * bowl) + np.e - np.exp(waves)

    return _mixed(function, [9] * 4, 3)


def training(seed: int) -> tg.Problem:
    """As in tuning a network: the choices multiply, and two of them set the best rate together."""
    random = np.random.default_rng(seed)
    costs, rates = _costs(random, 5, 4), random.uniform(-1, 1, (4, 4))

    def function(c: np.ndarray, x: np.ndarray) -> float:
        off = abs(x[0] - rates[c[0], c[1]]) + 0.3 * (x[1] - x[0] / 2) ** 2
        return (1 + costs[range(5), c]).prod() * (1 + off) - 1

    return _mixed(function, [4] * 5, 2)


TUNED = {make.__name__: make for make in (prices, materials, chain, designs)}
HELD_OUT = {make.__name__: make for make in (blends, ripples, training)}
