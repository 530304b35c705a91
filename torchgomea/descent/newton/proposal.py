"""An interior-point method's next move: how far the barrier falls, and how far the point goes."""

from dataclasses import dataclass
from math import inf

import numpy as np

from torchgomea.base.host import Array
from torchgomea.descent.newton.barrier import Barrier, Move

_SOLVED, _FALL = 10.0, 0.2  # `mu` falls by this once the errors are within so many times itself
_STEEPEST_FALL, _OF_RESIDUAL = 1e-3, 1e-2  # limits on Mehrotra's rule
_CAUTION = 0.35  # his correction is for a whole step, so it shrinks by this power of the lengths
_INCONSISTENT, _SOFTNESS = 1e-3, 1e-8  # a system with such a residual is solved with soft rows


@dataclass
class Proposal:
    """`products` are those that the move aims at: `mu`, or with Mehrotra's correction an array."""

    move: Move
    products: Array | float
    reach: float = 0.0  # the most units by which it moves a variable


@dataclass
class Proposer:
    """For one step. It sets the barrier's `mu`, which never rises."""

    barrier: Barrier
    floor: float  # of `mu`
    is_trusted: bool  # whether the last step went as foretold

    def within(self, radius: float, shift: float) -> Proposal | None:
        """A move beyond the radius is damped, unless it is the constraints that ask for it."""
        barrier, units, mu = self.barrier, self.barrier.units, self.barrier.mu
        known = units.is_known / np.maximum(units.z, abs(barrier.here.z))[: len(units.magnitudes)]
        useful, shortest, tries = shift, inf, 2
        while barrier.factorise(least=shift):
            barrier.mu = mu
            is_free = self.is_trusted and not barrier.is_shifted and len(barrier.bounds)
            proposal = self._predict_and_correct() if is_free else self._follow_path()
            reach = float(abs(proposal.move.w[: len(known)] * known).max())
            if (far := reach * barrier.longest(proposal.move)[0]) <= radius or not tries:
                is_inconsistent = barrier.program.system.residual > _INCONSISTENT
                if is_inconsistent and barrier.factorise(_SOFTNESS, shift):
                    proposal = self.plain()
                return Proposal(proposal.move, proposal.products, reach)
            if far <= 0.8 * shortest:
                useful, shortest, tries = shift, far, 3
            needed = barrier.curvature(proposal.move) * min(far / radius, 10)
            tries -= 1
            shift = max(4 * barrier.shift * barrier.is_shifted, needed, 1e-10) if tries else useful
        return None

    def plain(self) -> Proposal:
        barrier = self.barrier
        return Proposal(barrier.move(barrier.start.residuals, barrier.mu), barrier.mu)

    def _predict_and_correct(self) -> Proposal:
        """Mehrotra's rule: `mu` falls by the cube of what a step without any barrier gains."""
        barrier, residuals = self.barrier, self.barrier.start.residuals
        bare = barrier.move(residuals, 0.0, refined=False)
        primal, dual = barrier.longest(bare)
        before = barrier.gaps @ barrier.duals
        after = (barrier.gaps + primal * bare.gaps) @ (barrier.duals + dual * bare.duals)
        wanted = float(before / len(barrier.gaps) * max(float(after / before) ** 3, _STEEPEST_FALL))
        least = max(self.floor, _OF_RESIDUAL * barrier.residual(barrier.start) * barrier.units.size)
        barrier.mu = min(barrier.mu, max(wanted, least))
        correction = bare.gaps * bare.duals * (primal * dual) ** _CAUTION
        products = np.maximum(barrier.mu, barrier.least_products) - correction
        return Proposal(barrier.move(residuals, products), products)

    def _follow_path(self) -> Proposal:
        """Fiacco and McCormick's rule: `mu` falls once its own problem is nearly solved."""
        barrier, size = self.barrier, self.barrier.units.size
        if len(barrier.bounds):
            error = size * max(barrier.dual_error(), barrier.residual(barrier.start))
            error = max(error, float(barrier.excess_products(barrier.gaps).max()))
            while barrier.mu > self.floor and error <= _SOLVED * barrier.mu:
                barrier.mu = max(self.floor, barrier.mu * min(_FALL, (barrier.mu / size) ** 0.5))
        return self.plain()
