"""An interior-point method's first point, units and multipliers."""

from math import inf

import numpy as np

from torchgomea.base.host import Array
from torchgomea.descent.newton.barrier import Barrier
from torchgomea.search.requests import Steps

# Measured: a start's distances from its bounds and from its constraints, in their units, and the
# barrier's weight beside the objective's.
_FAR, _NEAR = (0.05, 0.3, 0.2), (1e-3, 1e-3, 1e-3)
_LEAST_PUSH = 1e-8  # where the function has no value further inside
_SOFTNESS, _LARGEST_ESTIMATE = 1e-12, 1e3  # of least squares, and the multipliers that they give
_MOST_ROUNDS, _LARGEST_GUESS = 3, 1e6  # in finding the units of variables that start at 0


def start(barrier: Barrier, x: Array, *, is_near: bool) -> Steps[bool]:
    """Says whether the point has a value."""
    program, bounds, units = barrier.program, barrier.bounds, barrier.units
    layout, (push, slack, weight) = program.layout, _NEAR if is_near else _FAR
    own, program.units, barrier.shift = units.begin(x), None, 0.0
    for share in (push, _LEAST_PUSH):
        barrier.here = here = yield from program.evaluate(bounds.inside(x, own, share))
        if here.f < inf:
            break
    else:
        return False
    barrier.y = np.zeros(layout.count)
    yield from program.differentiate(here, barrier.y, second=False)
    units.follow(np.r_[x, here.z[len(x) :]], here.c, bounds.is_free, always=True)
    slacks = -here.c[: len(bounds.lower) - layout.size]
    if is_near:  # on a front it is held by all objectives, and its multipliers should show that
        slacks[layout.ray_rows] = 0
    distances = np.r_[0 * units.z, units.rows[: len(slacks)]]
    barrier.slacks = bounds.inside(np.r_[here.z, slacks], distances, slack)[layout.size :]
    effect = units.effect(barrier.y, bounds.is_free)
    units.size = effect / max(1, bounds.is_free[: len(x)].sum())
    barrier.centre(weight * effect / max(len(bounds), 1))
    estimate_multipliers(barrier, of_bounds=is_near)
    return True


def estimate_multipliers(barrier: Barrier, *, of_bounds: bool) -> None:
    """After first derivatives, by least squares: that is Newton's step for a Hessian of ones."""
    shift = barrier.shift
    barrier.take_duals()
    barrier.linearise()
    if barrier.factorise(_SOFTNESS, least=1.0):
        move = barrier.move(0 * barrier.y, barrier.mu)
        if barrier.units.largest(move.y) <= _LARGEST_ESTIMATE:
            barrier.y = barrier.y + move.y
            barrier.duals = barrier.duals + of_bounds * move.duals.clip(0)
    barrier.shift = shift


def settle_units(barrier: Barrier) -> None:
    """After second derivatives: a start may have no slope, and a 0 shows no size until it moves."""
    units, is_free, dim = barrier.units, barrier.bounds.is_free, barrier.program.task.dim
    for rounds in range(_MOST_ROUNDS, -1, -1):
        size = units.effect(barrier.y, is_free) / max(1, is_free[:dim].sum())
        barrier.mu *= size / units.size
        barrier.duals, units.size = barrier.duals * (size / units.size), size
        barrier.take_duals()
        barrier.linearise()
        if not rounds or (units.is_known | ~is_free[:dim]).all() or not barrier.factorise():
            return
        ahead, seen = barrier.here.z.copy(), units.magnitudes
        move = barrier.move(barrier.start.residuals, barrier.mu).w[:dim] * ~units.is_known
        ahead[:dim] = move.clip(-_LARGEST_GUESS, _LARGEST_GUESS)
        has_changed, units.magnitudes = units.follow(ahead, barrier.here.c, is_free), seen
        if not has_changed:
            return
