"""What the user asks a run to end at: limits and targets."""

from dataclasses import dataclass
from math import inf

from torchgomea.base.arguments import real_number
from torchgomea.base.host import Array
from torchgomea.pareto.indicators import mean_distance
from torchgomea.run.monitor.gauge import Gauge

# To keep checks cheap: the growth of evaluations between two, least near the target.
_LEAST_STEP, _MOST_STEP = 0.01, 0.1
# Likewise: IGD on this many points of the front dismisses what is this factor off target.
_SCREENS = ((100, 1.2), (600, 1.03))


@dataclass(frozen=True)
class Limits:
    """What a run may spend in all, resumed parts included."""

    evaluations: float
    seconds: float
    given: bool

    @staticmethod
    def read(max_evals: float | None, max_seconds: float | None) -> "Limits":
        evaluations = inf if max_evals is None else real_number("max_evals", max_evals)
        if evaluations < 1:
            raise ValueError(f"max_evals must be at least 1, not {max_evals}")
        seconds = inf if max_seconds is None else real_number("max_seconds", max_seconds)
        if seconds <= 0:
            raise ValueError(f"max_seconds must be above 0, not {max_seconds}")
        return Limits(evaluations, seconds, max_evals is not None or max_seconds is not None)

    def rows(self, spent: float, cost: float, wanted: int) -> int:
        """How many of `wanted` rows the budget still covers."""
        if spent + wanted * cost <= self.evaluations:
            return wanted
        rows = min(wanted, int((self.evaluations - spent) / cost) + 1)
        while rows > 0 and spent + rows * cost > self.evaluations:
            rows -= 1
        return max(rows, 0)


class Targets:
    """Reaching any one is enough. Checks are timed by evaluations, so that runs repeat."""

    def __init__(
        self, gauge: Gauge, target: float | None, target_igd: float | None, target_hv: float | None
    ) -> None:
        self._gauge = gauge
        given = {"target": target, "target_igd": target_igd, "target_hv": target_hv}
        self.goals = {name: real_number(name, v) for name, v in given.items() if v is not None}
        self.due = 0.0 if self.goals else inf  # evaluations at the next check
        if target is not None and gauge.objectives > 1:
            raise ValueError("target is for one objective; for several use target_igd or target_hv")
        if target_hv is not None and gauge.objectives == 1:
            raise ValueError("target_hv is for several objectives; for one use target")
        if target_igd is not None and gauge.front is None:
            raise ValueError("target_igd needs a reference front: give the problem front=")
        if self.goals.get("target_igd", 0) < 0:
            raise ValueError(f"target_igd must be at least 0, not {target_igd}")

    def check(self, evaluations: float) -> bool:
        """Whether the search's best meets a target; if not, set the time of the next check."""
        shortfall = self._shortfall(self._gauge.values(), _SCREENS)
        if shortfall:
            self.due = evaluations * (1 + min(_LEAST_STEP * shortfall, _MOST_STEP))
        return not shortfall

    def postpone(self, evaluations: float) -> None:
        self.due = evaluations * (1 + _MOST_STEP)

    def met_by(self, f: Array) -> bool:
        return not self._shortfall(f, ())

    def _shortfall(self, f: Array, screens: tuple[tuple[int, float], ...]) -> float:
        """0 if a target is met; otherwise at least 1, and more when all are far off."""
        if not len(f):
            return 1.0
        gauge, shortfall = self._gauge, inf
        if (goal := self.goals.get("target")) is not None:
            shortfall = float(f.min() > goal * gauge.signs[0])
        if (goal := self.goals.get("target_hv")) is not None:
            reference = gauge.reference
            assert reference is not None
            volume = gauge.hypervolume(f, reference)
            far = gauge.estimated and volume < 0.9 * goal  # estimates are dear
            shortfall = 0.0 if volume >= goal else inf if far else 1.0
        if (goal := self.goals.get("target_igd")) is not None:
            distance = self._screened_igd(f, goal, screens)
            shortfall = min(shortfall, 0.0 if distance <= goal else distance / (goal or 1e-300))
        return shortfall

    def _screened_igd(self, f: Array, goal: float, screens: tuple[tuple[int, float], ...]) -> float:
        front = self._gauge.front
        assert front is not None
        for size, margin in screens:
            if len(front) >= 3 * size:
                stride = len(front) // size
                distance = mean_distance(f, front[stride // 2 :: stride])
                if distance > margin * goal:
                    return distance
        return self._gauge.igd(f)
