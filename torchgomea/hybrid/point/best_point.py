"""The best point that a member has visited."""

from math import inf

from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.search.requests import Answer
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task


class BestPoint(Stateful):
    """`loss` is its fitness."""

    saved = ("best", "loss")

    def __init__(self, task: Task) -> None:
        self._task, self._best, self._loss = task, Solutions.none(), inf
        self._unread: Solutions | None = None  # the best offer since the host last looked

    @property
    def best(self) -> Solutions:
        self._read()
        return self._best

    @best.setter
    def best(self, best: Solutions) -> None:
        self._read()
        self._best = best

    @property
    def loss(self) -> float:
        self._read()
        return self._loss

    @loss.setter
    def loss(self, loss: float) -> None:
        self._read()
        self._loss = loss

    def offer(self, x: Tensor, outputs: Answer) -> Tensor:
        """Returns the points' `[n]` losses."""
        scores = self._task.score(outputs)
        fitness = scores.fitness.view(-1)
        if self._task.prefers_masks:
            self._hold(Solutions(x, scores)[fitness.argmin(0, keepdim=True)])
            return fitness
        losses = fitness.tolist()
        if (loss := min(losses)) < self._loss:
            row = losses.index(loss)
            self._best, self._loss = Solutions(x, scores)[row : row + 1].clone(), loss
        return fitness

    def _hold(self, new: Solutions) -> None:
        if (old := self._unread) is not None:
            gains = (new.scores.fitness < old.scores.fitness).view(1)
            new = Solutions(new.x.where(gains[:, None], old.x), new.scores.where(gains, old.scores))
        self._unread = new

    def _read(self) -> None:
        if (new := self._unread) is not None:
            if (loss := float(new.scores.fitness)) < self._loss:
                self._best, self._loss = new, loss
            self._unread = None
