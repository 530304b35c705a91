"""Each row's quadratic model, in units. Constraints are in it as an augmented Lagrangian."""

from math import inf

import torch
from torch import Tensor
from torch.linalg import vecdot

from torchgomea.descent.dense.partition import Partition
from torchgomea.descent.parts import ULPS
from torchgomea.descent.rows import Rows

_FIRST_REACH = 0.02  # of the units, where there is no curvature to go by
_LEAST_BEND = 0.2  # Powell's: a step leaves at least this share of the curvature along it
_PASSES = 3  # of finding the bounds and constraints that a step runs into
# The model has the penalties' own Hessian, so they may be stiff, and grow at each update.
_FIRST_PENALTY, _PENALTY_GROWS, _MOST_UPDATES, _MOST_STIFFENINGS = 30.0, 8.0, 25, 7
_SETTLED = 0.01  # multipliers are updated once a step promises this share of the penalties


class Models(Rows):
    saved = (
        *("f", "gradient", "known", "learned", "metric"),
        *("g", "jacobian", "slack", "multipliers", "penalties", "updates"),
    )

    def __init__(self, partition: Partition, x: Tensor) -> None:
        (count, k), c = x.shape, partition.constraints
        self._partition, self.f = partition, x.new_full((count,), inf)
        self.gradient, self.metric = (
            torch.zeros_like(x),
            torch.ones_like(x) * (not partition.has_loss),
        )
        self.known = x.new_zeros(count, k, k * partition.has_loss)  # Gauss-Newton's Hessian
        self.learned = x.new_zeros(count, k, k * (not partition.is_fit))  # BFGS's, of the rest
        self.g, self.multipliers = x.new_zeros(count, c), x.new_zeros(count, c)
        self.jacobian, self.penalties = x.new_zeros(count, c, k), x.new_ones(count, c)
        self.slack = x.new_zeros(count, c)  # the constraints' rounding
        self.updates = x.new_zeros(count)

    def merit(self, f: Tensor, g: Tensor) -> Tensor:
        if not g.shape[1]:
            return f
        errors = self._errors(g)
        merit = f + vecdot(errors, self.multipliers + self.penalties * errors / 2)
        return merit.nan_to_num_(inf, inf, inf)

    def length(self, move: Tensor) -> Tensor:
        return vecdot(move.square(), self.metric).sqrt_()

    def expected(self, move: Tensor) -> tuple[Tensor, Tensor]:
        """The merit's slope along `[n, k]` moves, and the gain that the model expects."""
        slope = vecdot(self.gradient, move)
        f = slope + vecdot(move, _times(self._hessian(), move)) / 2
        if self.g.shape[1]:
            rises = _times(self.jacobian, move)
            f = self.merit(f, self.g + rises) - self.merit(0 * f, self.g)
            slope = slope + vecdot(self._forces(self.g), rises)
        return slope, -f

    def propose(
        self,
        room: tuple[Tensor, Tensor],
        is_real: Tensor,
        damping: Tensor,
        radius: Tensor,
        reach: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """`[n, k]` moves within the `room` to both bounds, and what each row has yet to gain."""
        hessian, (down, up) = self._hessian(), room
        least = self._partition.task.precision * hessian.diagonal(0, 1, 2).abs()
        hessian = hessian + (damping.unsqueeze(1) * self.metric + ULPS * least).diag_embed()
        pull = self._pull(self.gradient, self.jacobian, self._forces(self.g))
        is_free = is_real & ((down < 0) | (pull < 0)) & ((up > 0) | (pull > 0))
        move = held = torch.zeros_like(pull)
        is_active, promise = self._forces(self.g) != 0, None
        for _ in range(_PASSES):
            move = self._solve(hessian, is_free, held, is_active)
            promise = vecdot(pull, move).abs_() / 2 if promise is None else promise
            # Nothing is known so far off, and a variable without effect would go anywhere.
            share = (
                (radius / self.length(move))
                .minimum(1 / (move.abs() / reach).amax(1))
                .nan_to_num_(1)
            )
            move = move * share.clamp_max_(1).unsqueeze(1)
            crosses = is_free & ((move < down) | (move > up))
            met = (self._forces(self.g + _times(self.jacobian, move)) != 0) & ~is_active
            move = move.clamp(down, up)
            if not (self._partition.task.prefers_masks or crosses.any() | met.any()):
                break
            held, is_free, is_active = (
                move.where(crosses, held),
                is_free & ~crosses,
                is_active | met,
            )
        assert promise is not None
        return move, promise

    def is_nearer(self, g: Tensor, is_level: Tensor) -> Tensor:
        """The last steps onto the constraints change the merit by less than its rounding."""
        if not g.shape[1]:
            return torch.zeros_like(is_level)
        old, new = (vecdot(self._errors(own).square(), self.penalties) for own in (self.g, g))
        return is_level & (new < old / 2)

    def learn(
        self,
        move: Tensor,
        f: Tensor,
        g: Tensor,
        slopes: tuple[Tensor, Tensor, Tensor],
        sizes: Tensor,
        is_inside: Tensor,
        accepted: Tensor,
        has_slopes: Tensor,
        steps: Tensor,
    ) -> None:
        """From a trial. A refused one shows a curvature too, if it has slopes."""
        partition, (gradient, known, jacobian), is_new = self._partition, slopes, steps == 0
        if not partition.is_fit:
            change = self._pull(gradient - self.gradient, jacobian - self.jacobian, self._forces(g))
            if partition.has_loss:
                change = change - _times(known, move)
            self._update(move, change, has_slopes & ~is_new, steps == 1)
            # A bound may bear far more of the gradient than is left to go by.
            whole, free = gradient.norm(dim=1), (gradient * is_inside).norm(dim=1)
            steepest = free.where(free > 0, whole).clamp_min_(partition.task.precision**8)
            first = (steepest / _FIRST_REACH).unsqueeze(1).expand_as(gradient).diag_embed()
            self.learned = _where(is_new, first * (1e-3 if partition.has_loss else 1), self.learned)
        moved = accepted & has_slopes
        self.f, self.gradient = f.where(accepted, self.f), _where(moved, gradient, self.gradient)
        if partition.has_loss:
            self.known = _where(moved, known, self.known)
            self.metric = self.metric.maximum(self._hessian().diagonal(0, 1, 2))
        if partition.constraints:
            self.g, self.jacobian = (
                _where(accepted, g, self.g),
                _where(moved, jacobian, self.jacobian),
            )
            self.slack = ULPS * partition.task.precision * _times(self.jacobian.abs(), sizes + 1e-4)
            scale = gradient.norm(dim=1, keepdim=True)
            first = scale.where(scale > 0, 1) / (jacobian.square().sum(2) + g.square())
            self.penalties = _where(
                is_new, _FIRST_PENALTY * first.nan_to_num_(1, 1), self.penalties
            )

    def update_multipliers(
        self, is_settled: Tensor, has_moved: Tensor, promise: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The method's outer step, where it is due. Returns the rows that end, and that took it."""
        errors = self._errors(self.g)
        holds = (errors.abs() <= self.slack / 2).all(1)
        is_near = promise <= _SETTLED * vecdot(errors.square(), self.penalties)
        is_due = has_moved & (is_near | is_settled) & ~holds
        self.multipliers = _where(is_due, self._forces(self.g), self.multipliers)
        grows = is_due & (self.updates < _MOST_STIFFENINGS)
        self.penalties = _where(grows, _PENALTY_GROWS * self.penalties, self.penalties)
        self.updates = self.updates + is_due
        return (is_settled & holds) | (self.updates > _MOST_UPDATES), is_due

    def _hessian(self) -> Tensor:
        if self._partition.is_fit or not self._partition.has_loss:
            return self.known if self._partition.is_fit else self.learned
        return self.known + self.learned

    def _errors(self, g: Tensor) -> Tensor:
        """An inequality aims at its rounding inside, so that it ends feasible."""
        inside = (g + self.slack).maximum(-self.multipliers / self.penalties)
        return g.where(self._partition.is_equality, inside)

    def _forces(self, g: Tensor) -> Tensor:
        if not g.shape[1]:
            return g
        is_equality = self._partition.is_equality
        forces = self.multipliers + self.penalties * (g + self.slack * ~is_equality)
        return forces.where(is_equality, forces.clamp_min(0))

    def _pull(self, gradient: Tensor, jacobian: Tensor, forces: Tensor) -> Tensor:
        return gradient + _times(jacobian.mT, forces) if forces.shape[1] else gradient

    def _solve(self, hessian: Tensor, is_free: Tensor, held: Tensor, is_active: Tensor) -> Tensor:
        """The model's minimum, where the variables that are not free make the `held` moves."""
        right = self.gradient
        if self.g.shape[1]:
            is_equality = self._partition.is_equality
            is_active = is_active | is_equality
            forces = self.multipliers + self.penalties * (self.g + self.slack * ~is_equality)
            right = self._pull(right, self.jacobian, forces * is_active)
            stiff = self.jacobian * (self.penalties * is_active).unsqueeze(2)
            hessian = hessian + stiff.mT @ self.jacobian
        right = right + _times(hessian, held)
        scale = hessian.diagonal(0, 1, 2).rsqrt().nan_to_num_(0, 0, 0).mul_(is_free)
        if hessian.shape[1] == 1:
            return (held - right * scale.square()).nan_to_num_(0, 0, 0)
        scaled = hessian * scale.unsqueeze(1) * scale.unsqueeze(2)
        scaled.diagonal(0, 1, 2).fill_(1)
        solution = torch.linalg.solve_ex(scaled, right * scale, check_errors=False)[0]
        return held - (solution * scale).nan_to_num_(0, 0, 0)

    def _update(self, s: Tensor, y: Tensor, rows: Tensor, is_first: Tensor) -> None:
        """Powell's damped BFGS. The first guess is scaled to the first curvature that is seen."""
        learned, product = self.learned, vecdot(s, y)
        image = _times(learned, s)
        bend = vecdot(s, image)
        factor = (product / bend).where(is_first & rows & (product > 0), 1).nan_to_num_(1, 1, 1)
        learned, image, bend = (
            learned * factor[:, None, None],
            image * factor[:, None],
            bend * factor,
        )
        share = ((1 - _LEAST_BEND) * bend / (bend - product)).where(product < _LEAST_BEND * bend, 1)
        y = image.lerp(y, share.unsqueeze(1))
        y, image = y * vecdot(s, y).rsqrt_().unsqueeze(1), image * bend.rsqrt().unsqueeze(1)
        rows = rows & (vecdot(y, y) + vecdot(image, image) < inf)
        y, image = y.where(rows.unsqueeze(1), 0), image.where(rows.unsqueeze(1), 0)
        learned.addcmul_(image.unsqueeze(1), image.unsqueeze(2), value=-1)
        self.learned = learned.addcmul_(y.unsqueeze(1), y.unsqueeze(2))


def _times(matrices: Tensor, vectors: Tensor) -> Tensor:
    return vecdot(matrices, vectors.unsqueeze(1))


def _where(rows: Tensor, new: Tensor, old: Tensor) -> Tensor:
    return new.where(rows.view(-1, *[1] * (new.ndim - 1)), old)
