"""Answers of NaN, for points that were lost."""

from collections.abc import Hashable
from concurrent.futures import BrokenExecutor

import torch

from torchgomea.problem.problem import Problem
from torchgomea.run.workers.evaluators import Part
from torchgomea.search.requests import AllTerms, Answer, Points, Request, Residuals, SomeTerms


class Blanks:
    """Only an answer shows how long a term is, so a lost point may have to wait for one."""

    def __init__(self, problem: Problem) -> None:
        self._outputs = [(count,) for count in (problem.objectives, problem.constraints) if count]
        self._tables: list[tuple[int, ...]] = []  # the shapes of a row of all terms
        self._terms: dict[Hashable, tuple[int, ...]] = {}  # of one term
        self._waiting: list[Part] = []

    def learn(self, request: Request, answer: Answer) -> None:
        if isinstance(request, AllTerms):
            self._tables = [table.shape[1:] for table in answer]
            self._terms |= {(SomeTerms, at, False): t.shape[2:] for at, t in enumerate(answer)}
        elif isinstance(request, SomeTerms) and not request.needs_autograd:
            self._terms |= zip(_keys(request), (table.shape[2:] for table in answer), strict=True)

    def add(self, part: Part) -> None:
        self._waiting.append(part)

    def ready(self, *, is_last: bool) -> list[tuple[int, int, Answer]]:
        """Those whose shapes are known, by id and row. After the last answer, all must be."""
        blanks = [(part, self._of(part.request)) for part in self._waiting]
        self._waiting = [part for part, blank in blanks if not blank]
        if self._waiting and is_last:
            raise RuntimeError(
                "all of the first evaluations of the terms were lost: raise the timeout, or try "
                "the terms without an executor"
            )
        return [(part.id, part.start, blank) for part, blank in blanks if blank]

    def _of(self, request: Request) -> Answer:
        if isinstance(request, SomeTerms):
            if not self._terms.keys() >= set(keys := _keys(request)):
                return []
            values = [v for _, _, v in request.entries]
            pairs = zip(values, keys, strict=True)
            return [v.new_full((*v.shape[:2], *self._terms[key]), torch.nan) for v, key in pairs]
        if not isinstance(request, Points):  # a whole instance, of `minimize_each`
            raise BrokenExecutor("a worker died while evaluating (a crash, or too little memory?)")
        shapes = self._tables if isinstance(request, AllTerms) else self._outputs
        if isinstance(request, Residuals):
            shapes = [*shapes, request.shape or (1, 1)]
        return [request.x.new_full((len(request), *shape), torch.nan) for shape in shapes]


def _keys(request: SomeTerms) -> list[Hashable]:
    return [(type(request), at, request.in_parts) for at, _, _ in request.entries]
