"""A small search for testing the driver alone: three requests a generation, and no surprises."""

from dataclasses import dataclass

import torch

from torchgomea.run.incumbents import Incumbents
from torchgomea.search.algorithm import Algorithm, Search
from torchgomea.search.solutions import Solutions


@dataclass(frozen=True)
class Toy(Algorithm):
    rows: int = 8

    def start(self, task):
        return ToySearch(task, self.rows)


class ToySearch(Search):
    saved = ("best", "step")

    def __init__(self, task, rows):
        self.task, self.rows = task, rows
        self.best, self.step = Solutions.none(), 0.5

    def generation(self):
        for _ in range(3):
            x = self.task.start_points(self.rows)
            if len(self.best):
                parents = (self.task.uniform(self.rows) * len(self.best)).long()
                noise = self.step * self.task.normal(*x.shape)
                x = self.task.clip(self.best.x[parents] + noise)
            found = Incumbents(x, (yield from self.task.evaluate(x))).valid()
            if found:
                found = found.merged(
                    Incumbents(self.best.x, self.best.scores) if len(self.best) else None, 1_000
                )
                found = found.nondominated()
                self.best = Solutions(found.x, found.scores)
        self.step *= 0.9

    def best_scores(self):
        return self.best.scores if len(self.best) else None

    def best_x(self) -> torch.Tensor:
        return self.best.x

    def metrics(self):
        return {"step_size": self.step}
