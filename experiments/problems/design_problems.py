"""Classic design problems, as functions of one point. They were held out from tuning."""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

Values = tuple[float, list[float]]


@dataclass
class Design:
    function: Callable[..., Values]  # of the variables, to `f` and `g`
    bounds: list[tuple[float, float]]
    best: float  # the least known value


def _spring(wire: float, coil: float, turns: float) -> Values:
    shear = (4 * coil**2 - wire * coil) / (12_566 * (coil * wire**3 - wire**4))
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71_785 * wire**4),
        shear + 1 / (5_108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def _pressure_vessel(shell: float, head: float, radius: float, length: float) -> Values:
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]


def _welded_beam(weld: float, length: float, height: float, width: float) -> Values:
    load, span, young, rigidity = 6_000, 14, 30e6, 12e6
    half = ((weld + height) / 2) ** 2
    radius, inertia = sqrt(length**2 / 4 + half), sqrt(8) * weld * length * (length**2 / 12 + half)
    direct = load / (sqrt(2) * weld * length)
    torsion = load * (span + length / 2) * radius / inertia
    shear = sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * sqrt(young / (4 * rigidity))
    return 1.10471 * weld**2 * length + 0.04811 * height * width * (span + length), [
        shear - 13_600,
        6 * load * span / (width * height**2) - 30_000,
        weld - width,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling,
    ]


def _speed_reducer(face: float, module: float, teeth: float, *shafts: float) -> Values:
    lengths, diameters = np.reshape(shafts, (2, 2))
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += (diameters**2 * (7.4777 * diameters + 0.7854 * lengths - 1.508 * face)).sum()
    stresses = np.sqrt((745 * lengths / (module * teeth)) ** 2 + [16.9e6, 157.5e6])
    ratios = [
        27 / (face * module**2 * teeth),
        397.5 / (face * module**2 * teeth**2),
        *(1.93 * lengths**3 / (module * teeth * diameters**4)),
        *(stresses / ([110, 85] * diameters**3)),
        module * teeth / 40,
        5 * module / face,
        face / (12 * module),
        *(([1.5, 1.1] * diameters + 1.9) / lengths),
    ]
    return weight, [ratio - 1 for ratio in ratios]


def _three_bar_truss(outer: float, middle: float) -> Values:
    shared = sqrt(2) * outer**2 + 2 * outer * middle
    stresses = (sqrt(2) * outer + middle) / shared, middle / shared, 1 / (outer + sqrt(2) * middle)
    return 100 * (sqrt(8) * outer + middle), [2 * stress - 2 for stress in stresses]


def _cantilever(*sides: float) -> Values:
    return 0.0624 * sum(sides), [float(np.divide([61, 37, 19, 7, 1], np.power(sides, 3)).sum()) - 1]


DESIGNS = {
    "spring": Design(_spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 0.01266523),
    "pressure vessel": Design(_pressure_vessel, [(0, 99)] * 2 + [(10, 200)] * 2, 5_885.3328),
    "welded beam": Design(_welded_beam, [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.7248523),
    "speed reducer": Design(
        _speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        2_994.4711,
    ),
    "three-bar truss": Design(_three_bar_truss, [(1e-3, 1)] * 2, 263.89584),
    "cantilever": Design(_cantilever, [(0.01, 100)] * 5, 1.3399564),
}
