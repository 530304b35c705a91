"""An interior point is only near its equalities and bounds. This puts it on them."""

from math import inf

import numpy as np

from torchgomea.base.host import Array
from torchgomea.descent.newton.barrier import Barrier
from torchgomea.descent.newton.program import Point, Program
from torchgomea.search.requests import Steps

_TOUCHING = 1e-7  # of its unit: a variable that is nearer to a bound is meant to be on it
_TINY = 1e-6  # likewise: what so short a step fails to change as foretold is the function's noise
_MOST_STEPS = 6
_ROUGH = 0.1  # of what a move has missed: a smaller second difference shows a smooth function


def finish(barrier: Barrier) -> Steps[bool]:
    """With the factors that are at hand. Says whether the barrier's point is then feasible."""
    program, bounds, n = barrier.program, barrier.bounds, len(barrier.here.z)
    w = np.concatenate([barrier.here.z, barrier.slacks])
    reach = np.minimum(barrier.w_units, bounds.upper - bounds.lower)[bounds.at]
    touches = (bounds.gaps(w) <= _TOUCHING * reach) & (bounds.at < n)
    # A bound that does not push may be near by chance.
    touches &= barrier.duals * reach**2 >= barrier.units.size * bounds.gaps(w)
    for snapped in [touches] * bool(touches.any()) + [np.zeros_like(touches)]:
        here, slacks, count = barrier.here, barrier.slacks.copy(), program.layout.inequalities
        for steps in range(_MOST_STEPS + 1):
            if (steps or not snapped.any()) and program.is_feasible(here):
                barrier.here = min(
                    here, barrier.here, key=lambda p: (not program.is_feasible(p), p.f)
                )
                return True
            # A slack that is below the errors of its constraint is too small.
            slacks[:count] = np.maximum(slacks[:count], 2**steps * here.c[:count])
            residuals = here.c.copy()
            residuals[: len(slacks)] += slacks
            move = barrier.solve(0 * w, residuals)[0]
            moved = (np.concatenate([here.z, slacks]) + move).clip(bounds.lower, bounds.upper)
            moved[bounds.at[snapped]] = bounds.ends[snapped]
            if (there := (yield from program.evaluate(moved[:n]))).f == inf:
                break
            errors = [abs(p.c / barrier.units.rows)[count:].max(initial=0) for p in (here, there)]
            is_stuck = errors[1] >= errors[0] / 2 or steps == _MOST_STEPS - 1
            if steps and is_stuck and abs(move[:n] / barrier.units.z).max() <= _TINY:
                noise = yield from _noise(program, here, there, barrier.units.rows)
                program.report(there, program.on_device(there.z), noise)
            here, slacks = there, moved[n:]
    return False


def _noise(program: Program, here: Point, there: Point, units: Array) -> Steps[Array | None]:
    """What a tiny move has missed. Old slopes miss too, but along a straight line."""
    missed: Array = abs(there.c - here.c - program.system.along(there.z - here.z)[1])
    middle = yield from program.evaluate((here.z + there.z) / 2)
    roughness = np.where(there.c == here.c, missed, abs(here.c + there.c - 2 * middle.c))
    return missed if (roughness / units).max() >= _ROUGH * (missed / units).max() else None
