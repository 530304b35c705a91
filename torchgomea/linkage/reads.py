"""Which of a gray box's terms read a wave, and where their inputs lie."""

import numpy as np
import torch

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.indexing import as_index
from torchgomea.linkage.waves import Cells, Reads, Wave
from torchgomea.problem.family import Family
from torchgomea.problem.structure import Structure


class TermReader:
    def __init__(self, box: Structure, device: torch.device) -> None:
        self._families, self._device = box.families, device
        self._first_terms = np.cumsum([0, *map(len, box.families)])
        self._place = np.full(box.dim, -1)  # scratch: a variable's place in a wave

    def attach(self, wave: Wave, variables: Array, terms: Array, owner: Array) -> None:
        """Tell a wave of these `variables` its rising `terms`, and the set that each reads."""
        device, reads = self._device, []
        cuts = np.searchsorted(terms, self._first_terms)
        self._place[variables] = np.arange(len(variables))
        for family in np.flatnonzero(np.diff(cuts)).tolist():
            part = slice(cuts[family], cuts[family + 1])
            own_terms = terms[part] - self._first_terms[family]
            inputs = to_host(self._families[family].variables)[own_terms].ravel()
            place = self._place[inputs]
            changed = np.flatnonzero(place >= 0)
            reads.append(
                Reads(
                    family,
                    as_index(own_terms, device),
                    as_index(owner[part], device),
                    None if len(changed) == len(inputs) else as_index(inputs, device),
                    as_index(changed, device),
                    as_index(place[changed], device),
                    _cells(self._families[family], own_terms, owner[part], device),
                )
            )
        self._place[variables] = -1
        wave.reads, wave.share = tuple(reads), len(terms) / int(self._first_terms[-1])


def _cells(family: Family, terms: Array, owner: Array, device: torch.device) -> Cells | None:
    if family.is_plain:
        return None
    groups = 0 if family.groups is None else to_host(family.groups)[terms]
    cells, of_terms = np.unique(owner * family.group_count + groups, return_inverse=True)
    parts = of_terms, *np.divmod(cells, family.group_count)
    return Cells(*(to_device(part, device) for part in parts))
