"""The hybrid's full-covariance member for one objective: CMA-ES, restarted."""

from abc import abstractmethod
from math import inf
from statistics import median

import torch
from torch import Tensor

from torchgomea.base.memory import POPULATION_COPIES, fitting
from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.hybrid.point.lagrangian import Lagrangian
from torchgomea.sampling.cma_es import CMAES, default_size
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.task import Task

GLOBAL_REACH = 0.15  # of the start range: wider runs spend long in the folds at the bounds
UNKNOWN_REACH = 0.02  # around a start point, when nothing says how far off it is
_LEAST_REACH = 0.01  # of the global one: local runs try all scales down to this
_LOCAL_SHARE = 0.15  # beside 1 for the global runs
_FIRST_SIZE = 2  # times the usual: descents have had the first try at an easy problem
_MOST_DOUBLINGS = 10  # by then a run lasts millions of evaluations
_HOPELESS = 1e-4  # a run ends when its values vary by this share of its gap to the best
_ROUNDING_POWER = 0.8  # or by this power of the precision
_PLATEAU_GROWTH = 1.4  # of the deviations, when half of the samples tie for the best
_STAGNATION = 50  # generations, besides a memory, in which a run must improve
_MOST_VARIABLES = 10_000  # beyond this, changing all at once gains too slowly
_LARGEST = 1e308  # in place of the infinite loss of an invalid point, so that differences exist


def first_size(task: Task) -> int:
    return max(_FIRST_SIZE * default_size(task.dim), task.least_rows)


def doubled(task: Task, size: int) -> int:
    fits = fitting(POPULATION_COPIES * 16 * task.dim, task.budget)
    most = min(first_size(task) << _MOST_DOUBLINGS, fits)
    return max(size, min(2 * size, most))


def middle(task: Task) -> Tensor:
    return (task.init[0] / 2 + task.init[1] / 2)[None]


class SteadyCMAES(PointMember):
    """Samples at any time, and learns whenever it has a population's worth of values."""

    name, proposes = "strategy", True

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        self.model = CMAES(board.task)
        self.answered: list[Tensor] = []  # [x, f] or [x, f, g], since the last update

    @abstractmethod
    def update(self, x: Tensor, outputs: Answer) -> None:
        """From `size` samples."""

    def learn(self, x: Tensor, outputs: Answer) -> None:
        tables = [x, *outputs]
        if self.answered:
            tables = list(map(torch.cat, zip(self.answered, tables, strict=True)))
        self.answered = tables
        while self.answered and len(self.answered[0]) >= (size := self.model.size):
            tables, self.answered = self.answered, []
            if len(tables[0]) > size:
                tables, self.answered = [t[:size] for t in tables], [t[size:] for t in tables]
            self.update(tables[0], tables[1:])

    def forget(self) -> None:
        """Samples of a run that has ended would draw the next one back to it."""
        self.answered = []
        self.board.spares.disown(self.name)


class RestartedCMAES(SteadyCMAES):
    """*Global* runs span the start range, each with twice the population of the last.

    Between them, small *local* runs search around the best point. With `x0`, the first is local.
    """

    saved = (
        *("model", "record", "answered", "running", "local", "spent"),
        *("size", "bests", "medians", "lagrangian"),
    )

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        task = board.task
        self.lagrangian = Lagrangian(task) if task.problem.constraints else None
        self.running = self.local = False
        self.spent = [0, 0]  # evaluations of the global and of the local runs
        self.size = first_size(task)  # of the next global run
        self.bests: list[float] = []  # the losses of this run's latest generations
        self.medians: list[float] = []
        self._is_current = False

    @classmethod
    def applies(cls, board: PointBoard) -> bool:
        task = board.task
        return super().applies(board) and task.structure is None and task.dim <= _MOST_VARIABLES

    @property
    def least_turn_cost(self) -> float:
        return self.effort.call + first_size(self.task)

    def metrics(self) -> dict[str, float]:
        return {"strategy_size": self.model.size}

    def step(self) -> Steps[None]:
        x = self.propose()
        self._is_current = True
        self.notice(x, outputs := (yield Points(x)))
        if self._is_current:  # spare points may have ended the run meanwhile
            self.learn(x, outputs)

    def propose(self, count: int | None = None) -> Tensor:
        if not self.running:
            self._restart(self.board.best_x() if self.board.loss < inf else middle(self.task))
        return self.model.sample(count)

    def update(self, x: Tensor, outputs: Answer) -> None:
        model, loss = self.model, self.board.loss
        losses, order = self.task.score(outputs).fitness.view(-1).sort(stable=True)
        if self.lagrangian is not None and (merits := self.lagrangian.rank(outputs)).min() < inf:
            losses, among_ties = merits[order].sort(stable=True)
            order = order[among_ties]
        model.update(x, order)
        self.spent[self.local] += len(x)
        ranked = losses.tolist()
        self.bests.append(min(ranked[0], _LARGEST))
        self.medians.append(min(ranked[len(x) // 2], _LARGEST))
        if ranked[0] == ranked[len(x) // 2]:
            model.widen(_PLATEAU_GROWTH)
        self.running = not (self._has_settled(loss) or self._stagnates() or model.is_spent)
        if not self.running:
            self.forget()
            self._is_current = False

    def _restart(self, best: Tensor) -> None:
        task, is_first = self.task, not any(self.spent)
        self.bests, self.medians = [], []
        self.lagrangian = self.lagrangian and Lagrangian(task)
        widths = task.widths_at(best)
        if is_first and task.x0 is None and task.near_range():
            self.local, reach = True, GLOBAL_REACH
        elif is_first and task.x0 is not None:
            # How far the best point has moved from the user's says how far off those were.
            moved = ((task.x0 - best) / widths).square().mean(1).min().sqrt()
            self.local, reach = True, min(float(moved) or UNKNOWN_REACH, GLOBAL_REACH)
        else:
            self.local = self.spent[1] < _LOCAL_SHARE * self.spent[0]
            reach = GLOBAL_REACH * _LEAST_REACH ** float(task.uniform())
        if self.local:
            self.model.start(best, reach, max(default_size(task.dim), task.least_rows), widths)
            return
        x = task.start_points(1) if self.spent[0] else middle(task)
        self.model.start(x.lerp(middle(task), GLOBAL_REACH), GLOBAL_REACH, self.size)
        self.size = doubled(task, self.size)

    @property
    def _memory(self) -> int:
        """About the generations in which the model can change its step size severalfold."""
        return 10 + 30 * self.task.dim // self.model.size

    def _has_settled(self, record: float) -> bool:
        if len(self.bests) < self._memory:
            return False
        recent = self.bests[-self._memory :]
        least, rounding = min(recent), self.task.precision**_ROUNDING_POWER
        spread = max(*recent, self.medians[-1]) - least
        return spread <= max(rounding * abs(least), _HOPELESS * (least - record))

    def _stagnates(self) -> bool:
        """Whether a whole stretch was no better than the one before, in bests and in medians."""
        stretch = _STAGNATION + self._memory
        if len(self.bests) < 2 * stretch:
            return False
        curves = self.bests, self.medians
        self.bests, self.medians = self.bests[stretch:], self.medians[stretch:]
        return all(median(curve[stretch:]) >= median(curve[:stretch]) for curve in curves)
