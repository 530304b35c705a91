"""The waves of a fixed linkage model, and on a gray box the terms that each must evaluate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
import torch

from torchgomea.base.host import Array, Sparse
from torchgomea.base.indexing import as_index
from torchgomea.linkage.colouring import colour
from torchgomea.linkage.incidence import group_by_terms, set_sizes
from torchgomea.linkage.reads import TermReader
from torchgomea.linkage.waves import (
    FOS,
    SizeClass,
    Wave,
    even_cuts,
    pad,
    runs,
    size_classes,
    size_rank,
)
from torchgomea.problem.structure import Structure


class FixedFOS(FOS):
    """Sets in order of size class, then colour, so that a wave is a slice of them.

    It never changes, so all populations of a run share one.
    """

    def __init__(self, sets: Sparse, box: Structure | None, device: torch.device) -> None:
        self.count, self._device = sets.shape[0], device
        if box is not None and sets.nnz > box.dim:
            self.block_size = int(set_sizes(group_by_terms(box, box.dim)).max())
        sets = _in_order(sets, size_rank(set_sizes(sets)))
        self.classes = size_classes(set_sizes(sets))
        touched = None if box is None else scipy.sparse.csr_array(sets @ box.incidence().T)
        uses = sets if touched is None else scipy.sparse.hstack([sets, touched], format="csr")
        colours = np.zeros(self.count, int)
        for kind in self.classes:
            own = uses if len(self.classes) == 1 else uses[kind.sets]
            colours[kind.sets] = kind.sets.start + colour(own)
            if touched is not None:
                kind.terms_per_set = float(set_sizes(touched)[kind.sets].mean())
        self._sets = _in_order(sets, colours)  # [sets, dim]
        self._touched = None if touched is None else _in_order(touched, colours)  # [sets, terms]
        self._colours = runs(np.sort(colours))
        self._reader = None if box is None else TermReader(box, device)
        self._waves: dict[tuple[int, ...], _LazyWaves] = {}

    def waves(self, width: Callable[[SizeClass], int]) -> Sequence[Wave]:
        widths = tuple(min(width(kind), kind.sets.stop - kind.sets.start) for kind in self.classes)
        if widths not in self._waves:
            self._waves[widths] = self._cut(widths)
        return self._waves[widths]

    def _cut(self, widths: tuple[int, ...]) -> "_LazyWaves":
        cuts = np.concatenate(
            [
                even_cuts(start, stop, widest)[:-1]
                for kind, widest in zip(self.classes, widths, strict=True)
                for start, stop in self._colours
                if kind.sets.start <= start < kind.sets.stop
            ]
            + [np.array([self.count])]
        )
        starts, stops = cuts[:-1], cuts[1:]
        if self._touched is not None:
            has_terms = np.diff(self._touched.indptr[cuts]) > 0
            starts, stops = starts[has_terms], stops[has_terms]
        return _LazyWaves(starts, stops, self._wave)

    def _wave(self, sets: slice) -> Wave:
        size = next(kind.size for kind in self.classes if sets.start < kind.sets.stop)
        ends = self._sets.indptr[sets.start : sets.stop + 1]
        padded, real = pad(
            self._sets.indices, ends[None, :-1], np.diff(ends)[None], size, self._device
        )
        wave = Wave(sets, size, as_index(padded, self._device), real)
        if self._reader is not None and self._touched is not None:
            ends = self._touched.indptr[sets.start : sets.stop + 1]
            terms = self._touched.indices[ends[0] : ends[-1]]
            order = np.argsort(terms, kind="stable")
            owner = np.repeat(np.arange(wave.width), np.diff(ends))[order]
            self._reader.attach(wave, padded.ravel(), terms[order], owner)
        return wave


class _LazyWaves(Sequence[Wave]):
    """Each is made at its first use: making millions at once would hold a run up for minutes."""

    def __init__(self, starts: Array, stops: Array, make: Callable[[slice], Wave]) -> None:
        self._starts, self._stops, self._make = starts, stops, make
        self._made: dict[int, Wave] = {}

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> Any:
        if index not in self._made:
            self._made[index] = self._make(slice(int(self._starts[index]), int(self._stops[index])))
        return self._made[index]


def _in_order(rows: Sparse, keys: Array) -> Sparse:
    return rows if (np.diff(keys) >= 0).all() else rows[np.argsort(keys, kind="stable")]
