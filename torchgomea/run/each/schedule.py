"""Which instances restart, and when each has ended."""

from math import inf

import torch
from torch import Tensor

from torchgomea.hybrid.optima.parts import STEPS_PER_RESTART, PartSearch
from torchgomea.results.stop import Stop
from torchgomea.search.requests import Steps
from torchgomea.search.scores import INFEASIBLE

# Start points may all be good. So restarts are tried on the worst few, and then on ever more,
# until a round has gained nothing.
_FIRST_ROUND, _ROUND_GROWTH = 16, 4
_TRIAL = 0.25  # of the usual patience, in the first round
_REAL_GAIN = 1e-4  # of a value


class Schedule:
    """With a limit, all instances restart until they reach it. Without, until they stall."""

    def __init__(
        self,
        search: PartSearch,
        *,
        rows: int,
        restarts: bool,
        is_limited: bool,
        target: float | None,
    ) -> None:
        self._search, self._rows, self._is_limited = search, rows, is_limited
        self._target, self._is_open = -inf if target is None else target, False
        has_x0 = search.partition.task.x0 is not None
        self._round = _FIRST_ROUND * (restarts and has_x0 and not is_limited and target is None)
        self._is_chosen = torch.full_like(search.f, restarts and not self._round, dtype=torch.bool)
        self._has_failed = torch.zeros_like(self._is_chosen)
        self._rounding = self._before = search.loss  # of the values; and these before this round

    def advance(self, failed: list[int]) -> Steps[bool]:
        """Some steps, without the instances that have `failed`. Says whether there were any."""
        search = self._search
        if not self._is_open:
            every, self._is_open = search.every, True
            yield from search.offer(every, x := search.x.clone())
            search.start(every[is_valid := search.f < inf], x[is_valid])
            self._rounding = search.partition.task.precision * search.f.abs().nan_to_num(0, 0)
            return True
        if failed:
            self._has_failed[failed] = True
        is_over = self._is_over()
        search.drop(is_over[search.descents.parts])
        search.give_up(is_stalled := self._is_stalled())
        at_once = self._rows if self._round else 1
        search.restart(self._is_chosen & ~is_over & ~is_stalled, self._rows, at_once)
        if not len(search.descents):
            return self._next_round()
        for _ in range(STEPS_PER_RESTART):
            yield from search.step()
            search.drop((search.loss <= self._target)[search.descents.parts])
        return True

    def progress(self) -> float:
        """About how many instances are done."""
        search = self._search
        is_done = self._is_over() | self._is_stalled() | (~self._is_chosen & (search.ends > 0))
        return float((search.spent / search.most_evaluations).clamp_(is_done, None).sum())

    def stops(self) -> list[Stop | None]:
        """None for those that could go on."""
        search = self._search
        is_idle = torch.ones_like(self._is_chosen).index_fill_(0, search.descents.parts, False)
        is_stalled, is_descended = is_idle & self._is_stalled(), is_idle & ~self._is_chosen
        has_ended = (is_stalled | is_descended | search.is_exhausted) & (search.spent > 0)
        causes = {
            Stop.TARGET: search.loss <= self._target,
            Stop.NO_VALID_POINT: (search.f == inf) & (search.spent > 0),
            Stop.UNBOUNDED: self._is_unbounded(),
            Stop.MAX_EVALS: search.is_exhausted,
            Stop.INFEASIBLE: has_ended & (search.loss >= INFEASIBLE),
            Stop.STALLED: has_ended & is_stalled,
            Stop.CONVERGED: has_ended,
            None: torch.ones_like(is_idle),
        }
        stops = list(causes)
        return [stops[i] for i in torch.stack(list(causes.values()), 1).byte().argmax(1).tolist()]

    def _is_over(self) -> Tensor:
        search = self._search
        is_over = (search.loss <= self._target) | search.is_exhausted
        return is_over | self._has_failed | self._is_unbounded()

    def _is_stalled(self) -> Tensor:
        return self._search.is_stalled(inf if self._is_limited else _TRIAL if self._is_trial else 1)

    @property
    def _is_trial(self) -> bool:
        return self._round == _FIRST_ROUND * _ROUND_GROWTH

    def _is_unbounded(self) -> Tensor:
        search, partition = self._search, self._search.partition
        is_far = search.x.abs() * partition.task.precision**0.75 > partition.widths
        return is_far.any(1) & (search.f < 0)

    def _next_round(self) -> bool:
        loss, size = self._search.loss, self._round
        has_gained = loss + _REAL_GAIN * loss.abs() + self._rounding < self._before
        if (
            not size
            or not (has_gained & (self._before < INFEASIBLE) | ~self._is_chosen.any()).any()
        ):
            return False
        is_left = ~self._is_chosen & ~self._is_over()
        worst = loss.masked_fill(~is_left | (loss >= INFEASIBLE), -inf).argsort(
            descending=True, stable=True
        )
        self._is_chosen = self._is_chosen.index_fill(0, worst[:size], True) | (loss >= INFEASIBLE)
        self._before, self._round = loss.clone(), size * _ROUND_GROWTH
        return bool(is_left.any())
