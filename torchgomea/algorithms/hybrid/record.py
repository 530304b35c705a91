"""The best point that a member has visited."""

from math import inf

from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.search.requests import Answer
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task


class Record(Stateful):
    """`loss` is its fitness."""

    saved = ("best", "loss")

    def __init__(self, task: Task) -> None:
        self._task, self.best, self.loss = task, Solutions.none(), inf

    def offer(self, x: Tensor, outputs: Answer) -> Tensor:
        """Returns the points' `[n]` losses."""
        scores = self._task.score(outputs)
        fitness = scores.fitness.view(-1)
        losses = fitness.tolist()
        if (loss := min(losses)) < self.loss:
            row = losses.index(loss)
            self.best, self.loss = Solutions(x, scores)[row : row + 1].clone(), loss
        return fitness
