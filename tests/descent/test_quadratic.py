from math import inf

import numpy as np
import pytest
from scipy import optimize

from torchgomea.descent.sqp.quadratic import QuadraticProgram

pytestmark = pytest.mark.filterwarnings("error")


def random_program(seed, dim=6):
    """Feasible, though not at 0. Some variables start on a bound, are fixed, or have no bounds."""
    random = np.random.default_rng(seed)
    root, normals = random.normal(size=(dim, dim)), random.normal(size=(seed % 9, dim))
    low, high = -random.choice([0, 0.5, 1, inf], dim), random.choice([0, 0.5, 1, inf], dim)
    inside = random.uniform(low.clip(-1), high.clip(max=1))
    room = normals @ inside + random.uniform(0.01, 0.5, len(normals))
    hessian = root @ root.T + 0.1 * np.eye(dim)
    return QuadraticProgram(hessian, 3 * random.normal(size=dim), normals, room, low, high)


@pytest.mark.parametrize("seed", range(27))
def test_the_step_is_scipys_and_its_multipliers_prove_it(seed):
    p = random_program(seed)
    step = p.solve()
    theirs = optimize.minimize(
        lambda d: (p.gradient @ d + d @ p.hessian @ d / 2, p.gradient + p.hessian @ d),
        np.zeros(6),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(p.low, p.high),
        constraints=[optimize.LinearConstraint(p.normals, ub=p.room)] if len(p.room) else [],
        tol=1e-13,
    )
    assert step.move == pytest.approx(theirs.x, abs=1e-5)
    assert ((p.low <= step.move) & (step.move <= p.high)).all()
    slope = p.gradient + p.hessian @ step.move + step.multipliers @ p.normals
    assert (step.move - slope).clip(p.low, p.high) == pytest.approx(step.move, abs=1e-8)
    assert (step.multipliers >= 0).all()
    assert step.multipliers @ abs(p.normals @ step.move - p.room) < 1e-8


def on_a_line(normals, room, hessian=1.0):
    far = np.full(1, inf)
    normals = np.array(normals, float)[:, None]
    return QuadraticProgram(
        np.full((1, 1), hessian), np.ones(1), normals, np.array(room), -far, far
    )


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_units_of_a_constraint_and_its_repeats_do_not_matter(unit):
    step = on_a_line([-unit, -unit, 0], [-2 * unit, -2 * unit, 1]).solve()
    assert step.move == pytest.approx([2])
    assert step.multipliers.sum() * unit == pytest.approx(3)


def test_constraints_that_contradict_each_other_are_met_in_part():
    assert on_a_line([-1, 1], [-2.0, 1.5]).solve().move == pytest.approx([1])


def test_a_hessian_that_is_not_positive_gives_no_step():
    assert on_a_line([1], [1.0], hessian=-1.0).solve() is None


@pytest.mark.parametrize("seed", range(10))
def test_equalities_agree_with_slsqp_also_if_one_is_repeated(seed):
    random = np.random.default_rng(seed)
    root, normals = random.normal(size=(8, 8)), random.normal(size=(6, 8))
    normals[3] = 2 * normals[0]
    hessian, gradient = root @ root.T + np.eye(8), 5 * random.normal(size=8)
    equal, low, high = np.arange(6) < 4, np.r_[0, 0, -np.ones(6)], np.ones(8)
    room = normals @ random.uniform(0, 0.5, 8) + 0.1 * ~equal
    step = QuadraticProgram(hessian, gradient, normals, room, low, high, equal).solve()
    sides = [(slice(3), room[:3]), (slice(4, 6), -np.inf)]
    theirs = optimize.minimize(
        lambda d: gradient @ d + d @ hessian @ d / 2,
        np.zeros(8),
        method="SLSQP",
        bounds=optimize.Bounds(low, high),
        constraints=[optimize.LinearConstraint(normals[r], least, room[r]) for r, least in sides],
        tol=1e-12,
    )
    assert step.move == pytest.approx(theirs.x, abs=1e-5)
    slope = gradient + hessian @ step.move + step.multipliers @ normals
    assert slope[(step.move > low) & (step.move < high)] == pytest.approx(0, abs=1e-9)
