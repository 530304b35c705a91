"""Honest results from a noisy function, for any algorithm."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.scheduler import metered
from torchgomea.base.host import to_device, to_host
from torchgomea.pareto.clustering import ranges, scattered
from torchgomea.pareto.dominance import nondominated
from torchgomea.search.algorithm import PaidFor, Search
from torchgomea.search.requests import Answer, Repeats, Request, Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

# A result is at most this much behind, and assessing takes about a seventh of the run.
_GROWTH, _SHARE = 1.25, 0.015
_LEAST_REPEATS = 3  # enough for a rough standard error
_LEAST_GAP = 30  # evaluations: or a short run would do little else
_BENEFIT = 2  # in standard errors: a later candidate is the better one unless shown otherwise
_FRONT_SHARE = 2  # times the evaluations that one point gets
_BATCH_NUMBERS = 1 << 20  # a bound on the memory of one batch


class Assessed(Search):
    """A search's best values are its luckiest draws. So now and then its best is drawn again.

    Those draws decide between it and the earlier result. The winner's values are then the mean of
    yet other draws, which have decided nothing and so have no bias.
    """

    saved = ("search", "result", "spent", "due")

    def __init__(self, task: Task, search: Search) -> None:
        self._task, self.search, self.result = task, search, Solutions.none()
        self.version, self.overlaps = search.version, search.overlaps
        self.spent = self.due = 0.0  # evaluations: so far, and at the next assessment

    def generation(self) -> Steps[None]:
        def charge(request: Request) -> None:
            self.spent += len(request) * request.cost

        if not self.due:
            return metered(self._open(), charge)
        is_due = self.spent >= self.due or self.search.converged
        return metered(self._assess() if is_due else self.search.generation(), charge)

    def spare(self, count: int) -> Tensor | None:
        return self.search.spare(count)

    def take(self, x: Tensor, outputs: Answer) -> None:
        self.spent += len(x)
        self.search.take(x, outputs)

    def best_scores(self) -> Scores | None:
        return self.result.scores if len(self.result) else None

    def best_x(self) -> Tensor:
        return self.result.x

    @property
    def converged(self) -> bool:
        return self.due == np.inf

    @property
    def reference(self) -> Tensor | None:
        return self.search.reference

    def choices(self) -> str:
        return self.search.choices()

    def metrics(self) -> dict[str, float]:
        return self.search.metrics()

    def rebuild(self, paid: PaidFor) -> None:
        self.search.rebuild(paid)
        if paid.best is not None:
            self.result, self.spent = paid.best, paid.evaluations
            self.due = _GROWTH * self.spent + _LEAST_GAP

    def _open(self) -> Steps[None]:
        """So that even the shortest run has a result."""
        task, self.due = self._task, _LEAST_GAP
        yield from self._report(task.start_points(1) if task.x0 is None else task.x0[:1], 1)

    def _assess(self) -> Steps[None]:
        task, draws = self._task, _SHARE * self.spent
        if (scores := self.search.best_scores()) is not None:
            most, repeats = 1, max(_LEAST_REPEATS, int(draws))
            if task.objectives > 1:
                most = max(task.objectives, int(self.spent**0.5 / 2))
                repeats = max(_LEAST_REPEATS, int(_FRONT_SHARE * draws / most))
            x = self._spread(Solutions(self.search.best_x(), scores), most).x
            means, errors = yield from self._draw(x, repeats)
            scores = task.score(means)
            scores.f = scores.f - _BENEFIT * errors
            if len(self.result):
                x, scores = torch.cat([x, self.result.x]), Scores.cat([scores, self.result.scores])
            if len(rivals := Solutions(x, scores)[scores.valid]):
                yield from self._report(self._spread(_unbeaten(rivals), most).x, repeats)
        self.due = np.inf if self.search.converged else _GROWTH * self.spent + _LEAST_GAP

    def _report(self, x: Tensor, repeats: int) -> Steps[None]:
        scores = self._task.score((yield from self._draw(x, repeats))[0])
        if 2 * int(scores.valid.sum()) > len(x):  # else the budget has run out, or luck
            self.result = Solutions(x, scores)[scores.valid]

    def _draw(self, x: Tensor, repeats: int) -> Steps[tuple[Answer, Tensor]]:
        """The means of the outputs, NaN if most draws fail, and the `[n, m]` standard errors."""
        answers, at_once = [], max(1, _BATCH_NUMBERS // x.numel())
        for done in range(0, repeats, at_once):
            answers.append((yield Repeats(x.repeat(min(at_once, repeats - done), 1))))
            if answers[-1][0].isnan().all():
                break
        outputs = [torch.cat(parts) for parts in zip(*answers, strict=True)]
        valid = self._task.score(outputs).valid.view(-1, len(x), 1)
        draws = [output.unflatten(0, (-1, len(x))).where(valid, torch.nan) for output in outputs]
        counts = valid.sum(0)
        means = [table.nanmean(0).where(2 * counts >= repeats, torch.nan) for table in draws]
        errors = ((draws[0] - means[0]).square().nanmean(0) / (counts - 1)).sqrt()
        return means, errors.nan_to_num(0, 0, 0)

    def _spread(self, solutions: Solutions, most: int) -> Solutions:
        if len(solutions) <= most:
            return solutions.clone()
        f = to_host(solutions.scores.f).astype(float)
        rows = scattered(f / ranges(f), most, self._task.host_random())
        return solutions[to_device(rows, self._task.device)]


def _unbeaten(solutions: Solutions) -> Solutions:
    fitness = to_host(solutions.scores.fitness)
    rows = fitness.argmin(0) if fitness.shape[1] == 1 else np.flatnonzero(nondominated(fitness))
    return solutions[to_device(rows, solutions.x.device)]
