"""Partial evaluations for a learned tree, whose sets differ between generations and clusters."""

import numpy as np
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.indexing import as_index
from torchgomea.linkage.reads import TermReader
from torchgomea.linkage.waves import SizeClass, Wave
from torchgomea.mixing.acceptance import Acceptance, Outcome
from torchgomea.mixing.mixer import Mixer
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions


class LearnedSetsMixer(Mixer):
    """Finds a set's terms when its turn comes. Sets of a tree overlap, so a wave is one set."""

    def __init__(self, partial: Mixer) -> None:
        super().__init__(partial.task)
        box = self.task.structure
        assert box is not None
        self._partial, self.spares_best = partial, partial.spares_best
        self._reader = TermReader(box, self.task.device)
        by_variable = box.incidence().tocsc()
        self._terms = np.split(by_variable.indices, by_variable.indptr[1:-1])

    @property
    def row_bytes(self) -> int:
        return self._partial.row_bytes

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        return self._partial.evaluate(x)

    def refresh(self, solutions: Solutions, generation: int) -> Steps[None]:
        return self._partial.refresh(solutions, generation)

    def width(self, kind: SizeClass, solutions: Solutions) -> int:
        return 1

    def mix(
        self, solutions: Solutions, wave: Wave, values: Tensor, rule: Acceptance
    ) -> Steps[Outcome]:
        variables = to_host(wave.indices(self.task.device))[:, 0]  # [1 or n, size]
        if len(variables) == 1:
            return (yield from self._mix_set(solutions, variables[0], values, rule))
        taken = values.new_zeros(len(values), 1).bool()
        sets, labels = np.unique(variables, axis=0, return_inverse=True)
        for label, own in enumerate(sets):
            rows = to_device(np.flatnonzero(labels.ravel() == label), self.task.device)
            cluster = solutions[rows]
            outcome = yield from self._mix_set(cluster, own, values[rows], rule.for_rows(rows))
            solutions[rows], taken[rows] = cluster, outcome.taken
        return Outcome(taken)

    def _mix_set(
        self, solutions: Solutions, variables: Array, values: Tensor, rule: Acceptance
    ) -> Steps[Outcome]:
        terms = np.unique(np.concatenate([self._terms[i] for i in variables.tolist()]))
        if not len(terms):
            no_change = values.new_zeros(len(values), 1)
            return Outcome(no_change.bool(), no_change)
        wave = Wave(slice(0, 1), len(variables), as_index(variables, self.task.device))
        self._reader.attach(wave, variables, terms, np.zeros_like(terms))
        return (yield from self._partial.mix(solutions, wave, values, rule))
