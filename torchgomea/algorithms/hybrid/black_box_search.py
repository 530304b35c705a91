"""The hybrid for one objective, on a black box."""

from math import inf

from torchgomea.algorithms.allocation import with_outlooks
from torchgomea.algorithms.hybrid.effort import Effort
from torchgomea.algorithms.hybrid.evolution import learning_gomea
from torchgomea.algorithms.hybrid.point_search import PointSearch
from torchgomea.algorithms.hybrid.record import Record
from torchgomea.algorithms.hybrid.scans import Scans
from torchgomea.algorithms.hybrid.strategy import Strategy, first_size
from torchgomea.algorithms.relinking import Relinking
from torchgomea.descent.sqp_course import SQPCourse
from torchgomea.sampling.cma_es import MOST_CORRELATED
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

# Ours: the gains of restarts come in bursts that no pace foretells. So each member has a weight
# beforehand, by what probing has shown of the variables.
_BETS = {
    "unknown": {"evolution": 0.3, "strategy": 0.6, "scans": 0.1, "hops": 0.0},
    "separable": {"evolution": 0.15, "strategy": 0.15, "scans": 0.7, "hops": 0.0},
    "blocks": {"evolution": 2.0, "strategy": 0.05, "scans": 0.0, "hops": 0.0},
    "coupled": {"evolution": 0.0, "strategy": 0.85, "scans": 0.02, "hops": 0.2},
    "constrained": {"evolution": 0.0, "strategy": 0.6, "scans": 0.02, "hops": 0.4},
    "coupled and many": {"evolution": 0.4, "strategy": 0.3, "scans": 0.3, "hops": 0.0},
}
_FOR_OUTLOOKS = 0.3  # Ours: the weight that is shared by outlook, beside 1 for those
_DRY_SWEEPS = 200  # Ours: after so many without a gain, scans have tried nearly every length
_MOST_SAMPLED = 10_000  # variables. Ours: beyond this, changing all at once gains too slowly


class BlackBoxSearch(PointSearch):
    """Evolution learns its linkage, and two more members explore: the strategy, and scans."""

    saved = (*PointSearch.saved, "strategy", "scans")
    evolution: Relinking | None

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.strategy = Strategy(task) if "strategy" in self.losses else None
        self.scans = Scans(task)

    @staticmethod
    def _lumps(task: Task, effort: Effort) -> dict[str, float]:
        lumps = PointSearch._lumps(task, effort) | {"scans": effort.call + task.dim}
        if task.dim <= _MOST_SAMPLED:
            lumps["strategy"] = effort.call + first_size(task)
        return lumps

    def metrics(self) -> dict[str, float]:
        metrics = super().metrics()
        if self.strategy is not None:
            metrics["strategy_size"] = self.strategy.model.size
        return metrics

    def choices(self) -> str:
        found = self.evolution.choices() if self.evolution else ""
        return "; ".join(filter(None, [super().choices(), found]))

    def _explorers(self, record: float) -> dict[str, float]:
        allocator, bets = self.allocator, _BETS[self._structure()]
        bets = {name: bet for name, bet in bets.items() if name in self.losses}
        bets["scans"] /= 1 + ((self.scans.sweeps - self.scans.gained) / _DRY_SWEEPS) ** 2
        if self.descent.trust > 1 and self.descent and self._descent_leads(record):
            del bets["scans"]  # any gain on its point would restart it, and lose its pairs
        # Hops and scans start from the best point, so they trail nobody.
        gaps = {name: self.losses[name] - record for name in bets if name not in ("hops", "scans")}
        outlooks = {
            name: allocator.outlook(name, gap) if (gap := gaps.get(name, 0.0)) < inf else 0.0
            for name in bets
        }
        return with_outlooks(bets, outlooks, _FOR_OUTLOOKS)

    def _structure(self) -> str:
        if SQPCourse.suits(self.task):
            return "constrained"
        interactions = self.evolution and self.evolution.interactions
        if not interactions or not interactions.probes:
            return "unknown"
        # Constraints tie variables together even where they are sums.
        if interactions.splits and not self.task.problem.constraints:
            return "blocks" if interactions.has_blocks else "separable"
        return "coupled" if self.task.dim <= MOST_CORRELATED else "coupled and many"

    def _advance(self, member: str) -> Steps[None]:
        if member == "scans":
            return self._scan()
        if member == "strategy" and self.strategy is not None:
            return self.strategy.advance(self.best_x(), self._best_loss())
        if member == "evolution" and self.slopes.is_noisy and self.slopes.scales:
            self._evolution()
            assert self.evolution is not None
            self.evolution.interactions.allow_for(float(self.slopes.scales.relative.max()))
        return super()._advance(member)

    def _scan(self) -> Steps[None]:
        loss = self._best_loss()
        yield from self.scans.advance(self.best_x().clone(), loss)
        self.hopped += max(loss - self.scans.record.loss, 0)

    def _start_evolution(self, task: Task) -> Relinking:
        return learning_gomea(task, self.best_x)

    def _records(self) -> dict[str, Record]:
        records = super()._records() | {"scans": self.scans.record}
        return records | ({"strategy": self.strategy.record} if self.strategy else {})
