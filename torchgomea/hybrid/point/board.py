"""For one objective, each member keeps its own best point, and the board knows whose is best."""

from abc import abstractmethod
from math import inf
from typing import Any, ClassVar

from torch import Tensor

from torchgomea.descent.merit import Merit
from torchgomea.descent.sqp.descent import SQPDescent
from torchgomea.hybrid.board import Board
from torchgomea.hybrid.member import Member
from torchgomea.hybrid.point.best_point import BestPoint
from torchgomea.linkage.probing import Interactions
from torchgomea.sampling.cma_es import MOST_CORRELATED
from torchgomea.search.algorithm import PaidFor
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

_MILESTONE = 1.2  # one is noted each time that the work has grown by this factor


class PointBoard(Board):
    saved = (*Board.saved, "descended", "next_start", "milestones", "marked", "is_parted", "trust")

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.members: dict[str, PointMember] = {}
        self.descended = BestPoint(task)  # of the opening and the long descent
        self.next_start: Tensor | None = None  # [1, dim], for the long descent
        self.interactions: Interactions | None = None  # once evolution probes for them
        self.milestones = [[0.0, inf]]  # the work and the best loss, as the run has grown
        self.marked = inf  # the standing of the member whose turn it is, when that began
        self.trust = inf  # in slopes, by the long descent
        self.is_parted = False  # whether independent parts are being searched one by one

    def seat(self, members: list[Any]) -> None:
        super().seat(members)
        self.members = {member.name: member for member in members}

    @property
    def is_open(self) -> bool:
        return super().is_open or self.task.problem.noisy  # in noise nobody needs slopes

    @property
    def situation(self) -> str:
        task, found = self.task, self.interactions
        if task.structure is not None:
            return "parts" if self.is_parted else "gray"
        if SQPDescent.suits(task):
            return "SQP"
        if found is None or not found.probes:
            return "unknown"
        # Constraints tie variables together even where they are sums.
        if found.splits and not task.problem.constraints:
            return "blocks" if found.has_blocks else "separable"
        return "coupled" if task.dim <= MOST_CORRELATED else "many"

    @property
    def loss(self) -> float:
        return self._leader().loss

    @property
    def sign(self) -> Tensor:
        """`[1, 1]`, the loss's derivative by the objective."""
        signs = self.task.signs
        return self.task.lower.new_ones(1, 1) if signs is None else signs[None]

    def work_to_reach(self, loss: float) -> float:
        """About how much the search had taken when its best was first as good as this."""
        return next((work for work, best in self.milestones if best <= loss), self._search_work)

    def best_scores(self) -> Scores | None:
        return self._leader().best_scores()

    def best_x(self) -> Tensor:
        return self._leader().best_x()

    def finder(self) -> "PointMember":
        """The best of the members that do not descend."""
        return min(
            (m for m in self.members.values() if not m.descends), key=lambda m: (m.loss, m.name)
        )

    def merit(self, rows: int) -> Merit:
        merit = Merit(self.task)
        if self.task.problem.constraints:
            merit.constrain(rows, *self.spreads)
        return merit

    def mark(self, member: str) -> None:
        self.marked = self.members[member].standing
        if (work := self._search_work) >= _MILESTONE * self.milestones[-1][0]:
            self.milestones[len(self.milestones) - (not work) :] = [[work, self.loss]]

    def gain(self, member: str) -> float:
        return self.marked - self.members[member].standing if self.marked < inf else 0.0

    def receive(self, member: str, x: Tensor, outputs: Answer) -> float:
        own = self.members[member]
        before = own.standing
        own.notice(x, outputs)
        return before - own.standing if before < inf else 0.0

    def meet(self, points: Solutions) -> Steps[None]:
        if (loss := float(points.scores.fitness)) < self.loss:
            self.descended.best, self.descended.loss = points, loss
        yield from ()

    def recall(self, paid: PaidFor) -> None:
        super().recall(paid)
        if paid.best is not None:
            self.descended.best, self.descended.loss = paid.best, float(paid.best.scores.fitness)

    @property
    def _search_work(self) -> float:
        """Without the long descent's, which comes first and finishes anybody's finds."""
        names = (name for name in self.members if name != "descent")
        return sum(self.scheduler[name].work for name in names)

    def _leader(self) -> "PointMember":
        if self.is_parted:
            return self.members["parts"]
        return min(self.members.values(), key=lambda member: member.loss)

    def _begin(self, x: Tensor, given: int) -> Steps[Answer]:
        """The first descent is from the user's best point, even if one of ours is better."""
        outputs, record = (yield Points(x)), self.descended
        if given:
            record.offer(x[:given], [output[:given] for output in outputs])
        users = record.best.x
        record.offer(x, outputs)
        self.next_start = users if len(users) else record.best.x
        return outputs


class PointMember(Member[PointBoard]):
    saved: ClassVar[tuple[str, ...]] = ("record",)
    descends = False  # if not, the long descent finishes what it finds
    starts_from_best = False  # if so it trails nobody, and gains what it takes off the best

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        self.record = BestPoint(board.task)

    @classmethod
    def applies(cls, board: PointBoard) -> bool:
        """In noise, differences are mostly noise, and elitists are mostly luck."""
        return not board.task.problem.noisy

    @abstractmethod
    def step(self) -> Steps[None]:
        """Offers what it evaluates to its `record`."""

    def notice(self, x: Tensor, outputs: Answer) -> None:
        self.record.offer(x, outputs)

    @property
    def loss(self) -> float:
        return self.record.loss

    @property
    def standing(self) -> float:
        """The loss by which its gains are measured."""
        return self.board.loss if self.starts_from_best else self.loss

    @property
    def needs_the_best(self) -> bool:
        """Whether it is at work on the best point, and would lose by a small gain of another."""
        return False

    def best_scores(self) -> Scores | None:
        return self.record.best.scores if len(self.record.best) else None

    def best_x(self) -> Tensor:
        return self.record.best.x

    def outlook(self) -> float:
        gap = self.standing - self.board.loss
        return self.board.scheduler.outlook(self.name, gap) if gap < inf else 0.0
