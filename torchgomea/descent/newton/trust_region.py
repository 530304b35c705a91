"""Newton's steps within a trust region, for problems with no constraints but bounds.

It is Levenberg and Marquardt's method as in Moré, *The Levenberg-Marquardt Algorithm:
Implementation and Theory*, with the true Hessian where there is no loss or that converges faster.
"""

from math import inf

from torchgomea.base.host import Array
from torchgomea.descent.newton.method import NewtonMethod
from torchgomea.descent.newton.program import Point, Program
from torchgomea.descent.newton.region import Region
from torchgomea.descent.parts import SUFFICIENT_DECREASE
from torchgomea.search.requests import Steps

_POOR, _GOOD = 0.25, 0.75  # the usual shares of the expected gain, at which the radius changes
_MOST_TRIALS, _MOST_CORRECTIONS = 16, 3
_MOST_CORRECTED = 0.75  # of a move's length
# Powers of the precision: a step that is mostly rounding, and a gain that noise may hide.
_TINY, _BLURRED = 0.6, 0.55
_MEMORY, _MISLED = 0.1, 0.9  # of the mean number of refusals in a step, and the most of those


class TrustRegion(NewtonMethod):
    saved = (*NewtonMethod.saved, "point", "region", "refusals")

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.point, self.region, self.refusals = Point(), Region(program), 0.0

    @property
    def here(self) -> Point:
        return self.point

    def start(self, x: Array, *, is_near: bool) -> Steps[None]:
        self.point, self.region = (yield from self.program.evaluate(x)), Region(self.program)
        self.end, self.pace, self.refusals = None if self.point.f < inf else "misled", inf, 0.0

    def step(self, tolerance: float) -> Steps[None]:
        program, here, region, links = self.program, self.point, self.region, self.multipliers
        yield from program.differentiate(here, links, exact=region.is_exact)
        region.centre(here.z, links)
        precision, self.end = program.task.precision, "misled"
        for refusals in range(_MOST_TRIALS):
            if (move := region.move()) is None:
                return
            z, expected = region.moved(move)
            length, there = region.length(z - here.z), here
            is_last = region.promise <= tolerance * abs(here.f)
            is_tiny = length <= precision**_TINY * region.length(here.z)
            if expected > 0 and length:
                there = yield from program.evaluate(z)
                if not (is_last or is_tiny):
                    there = yield from self._corrected(there, move, here.f - _GOOD * expected)
            ratio = (here.f - there.f) / expected if expected > 0 else 0.0
            is_last |= ratio < _POOR and region.promise <= precision**_BLURRED * abs(here.f)
            if is_last or is_tiny:
                self.point = there if there.f <= here.f else here
                self.end = "converged" if is_last or length < region.radius / 2 else "misled"
                return
            if ratio <= 0 and region.doubt_exact():
                continue
            if ratio < _POOR:
                region.radius = length * (0.5 if ratio > 0 else 0.25 if ratio > -10 else 0.1)
            elif ratio > _GOOD:
                region.radius = max(region.radius, (2 if ratio < 1 + _POOR else 4) * length)
            if ratio > SUFFICIENT_DECREASE:
                self.point, self.pace = there, here.f - there.f
                is_slow = self.pace < region.slow * abs(here.f) and abs(ratio - 1) > _POOR
                region.is_exact |= is_slow and not region.damping
                self.refusals += _MEMORY * (min(refusals, 3) - self.refusals)
                self.end = "misled" if self.refusals > _MISLED else None
                return

    def _corrected(self, there: Point, move: Array, enough: float) -> Steps[Point]:
        """Undo what the residuals' bends have added to a move, so that it follows a curved valley.

        It is the geodesic acceleration of Transtrum and Sethna, with the trial as its difference.
        """
        region, here = self.region, self.point
        for _ in range(_MOST_CORRECTIONS * (not region.is_exact)):
            if not enough < there.f < inf:
                break
            pull = yield from self.program.pull_of_bends(here, there)
            if pull is None:
                break
            more = region.against(pull)
            if not region.length(more) <= _MOST_CORRECTED * region.length(move):
                break
            other = yield from self.program.evaluate(region.moved(move + more)[0])
            if not other.f < there.f:
                break
            there = other
        return there
