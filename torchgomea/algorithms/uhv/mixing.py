"""GOM on solution sets: a wave's new points are evaluated in one call, then accepted in turn."""

from copy import copy

import torch
from torch import Tensor

from torchgomea.algorithms.uhv.best import BestSolutionSet
from torchgomea.algorithms.uhv.objective import INVALID, UHVObjective
from torchgomea.base.indexing import put_columns
from torchgomea.base.memory import numbers_at_once
from torchgomea.linkage.waves import SizeClass, Wave
from torchgomea.mixing.acceptance import Acceptance, Outcome
from torchgomea.mixing.mixer import Mixer
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

_BATCH_NUMBERS = 1 << 22  # a bound on the memory of one wave's samples


class UHVMixer(Mixer):
    """A solution is a whole solution set, `points * dim` variables, and keeps its points' values.

    Args:
        best: Is offered the sets after every evaluation.
    """

    def __init__(self, objective: UHVObjective, best: BestSolutionSet) -> None:
        super().__init__(_task_of_solution_sets(objective.task, objective.points))
        self.objective, self.best = objective, best

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        values = yield from self.objective.evaluate(x.unflatten(1, (self.objective.points, -1)))
        solution_sets = Solutions(x, self.objective.score(values), [values])
        self._offer(solution_sets)
        return solution_sets

    def width(self, kind: SizeClass, solutions: Solutions) -> int:
        numbers = numbers_at_once(self.task.device, _BATCH_NUMBERS)
        return max(1, numbers // (len(solutions) * kind.size))

    def mix(
        self, solutions: Solutions, wave: Wave, values: Tensor, rule: Acceptance
    ) -> Steps[Outcome]:
        objective, count = self.objective, len(solutions)
        dim, points = objective.task.dim, objective.points
        new = yield from objective.evaluate(values.reshape(count, -1, dim))
        # The points' values if the whole wave were accepted, and which slots a linkage set holds.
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
        if (places := rule.worse_places(tolerated.numel())) is not None:
            # A worse change is never kept if it makes a solution set invalid or infeasible.
            tolerated.view(-1).index_fill_(0, places, INVALID)
        return tolerated

    def _offer(self, solution_sets: Solutions) -> None:
        self.best.offer(
            solution_sets.x, solution_sets.kept[0], solution_sets.scores.fitness.view(-1).tolist()
        )


def _task_of_solution_sets(task: Task, points: int) -> Task:
    """The same run, with the variables of all points laid end to end, and one objective."""
    joined = copy(task)
    joined.dim, joined.objectives = points * task.dim, 1
    joined.lower, joined.upper = task.lower.repeat(points), task.upper.repeat(points)
    joined.init = task.init[0].repeat(points), task.init[1].repeat(points)
    joined.kinds = task.kinds and task.kinds.repeated(points)
    joined.structure = joined.signs = joined.x0 = None
    return joined
