"""Mixing sets of points: a wave's new points are evaluated in one call, then accepted in turn."""

import torch
from torch import Tensor

from torchgomea.linkage.waves import SizeClass, Wave
from torchgomea.mixing.acceptance import Acceptance, Outcome
from torchgomea.mixing.mixer import Mixer
from torchgomea.pareto.uhv_best import BestSet
from torchgomea.pareto.uhv_objective import INVALID, SetObjective
from torchgomea.problem.indexing import put_columns
from torchgomea.problem.requests import Steps
from torchgomea.problem.scores import Scores
from torchgomea.problem.solutions import Solutions
from torchgomea.problem.task import Task

_BATCH_NUMBERS = 1 << 22


class SetMixer(Mixer):
    """A solution is a whole set, `points * dim` variables, and keeps its points' values.

    Args:
        task: The task of sets.
        best: Is offered the sets after every evaluation.
    """

    def __init__(self, task: Task, objective: SetObjective, best: BestSet) -> None:
        super().__init__(task)
        self.objective, self.best = objective, best

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        values = yield from self.objective.evaluate(x.unflatten(1, (self.objective.points, -1)))
        sets = Solutions(x, self.objective.score(values), [values])
        self._offer(sets)
        return sets

    def width(self, kind: SizeClass, solutions: Solutions) -> int:
        return max(1, self._batch_numbers(_BATCH_NUMBERS) // (len(solutions) * kind.size))

    def mix(
        self, solutions: Solutions, wave: Wave, values: Tensor, rule: Acceptance
    ) -> Steps[Outcome]:
        objective, count = self.objective, len(solutions)
        dim, points = objective.task.dim, objective.points
        new = yield from objective.evaluate(values.reshape(count, -1, dim))
        # Every point's values as if the whole wave were accepted, and which slots each set holds.
        slots = wave.indices(values.device).view(wave.width, -1)[:, ::dim] // dim
        current = solutions.kept[0]
        offered = current.index_copy(1, slots.flatten(), new)
        holds = torch.zeros(wave.width, points, 1, dtype=torch.bool, device=values.device)
        holds.scatter_(1, slots.unsqueeze(2), True)

        losses, taken = [solutions.scores.fitness], []
        for changed, tolerated in zip(holds, self._tolerated(solutions, wave, rule), strict=True):
            trial = torch.where(changed, offered, current)
            loss = objective.score(trial).fitness
            taken.append(loss < torch.maximum(losses[-1], tolerated))
            losses.append(torch.where(taken[-1], loss, losses[-1]))
            current = torch.where(taken[-1].unsqueeze(2), trial, current)

        outcome = Outcome(torch.cat(taken, 1), torch.cat(losses, 1).diff())
        kept = torch.where(outcome.taken.unsqueeze(2), values, wave.take(solutions.x))
        put_columns(solutions.x, wave.variables, kept.flatten(1))
        solutions.kept[0].copy_(current)
        solutions.scores[:] = (
            objective.score(current) if objective.constrained else Scores(losses[-1])
        )
        self._offer(solutions)
        rule.notice(solutions)
        return outcome

    def _tolerated(self, solutions: Solutions, wave: Wave, rule: Acceptance) -> Tensor:
        """`[width, n, 1]` losses below which a change is kept though it is no improvement."""
        tolerated = solutions.kept[0].new_full((wave.width, len(solutions), 1), -torch.inf)
        if (places := rule.lucky_places(tolerated.numel())) is not None:
            # Luck never makes a set invalid or infeasible.
            tolerated.view(-1).index_fill_(0, places, INVALID)
        return tolerated

    def _offer(self, sets: Solutions) -> None:
        self.best.offer(sets.x, sets.kept[0], sets.scores.fitness.view(-1).tolist())
