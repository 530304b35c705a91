"""A linkage tree for each cluster, learned every generation (Bouter et al. 2021, section 4.2)."""

from collections.abc import Callable

import numpy as np
import scipy
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.linkage.trees import merge_nearest
from torchgomea.linkage.waves import FOS, SizeClass, Wave, even_parts, pad, size_classes


class LearnedFOS(FOS):
    """Set `i` is variable `i` for `i < dim`, and after that each cluster's next smallest node.

    So a wave holds nodes of about one size from different trees. Its sets may overlap.
    """

    saved = ("nodes",)

    def __init__(self, dim: int, largest: int, device: torch.device, *, fill: bool = False) -> None:
        self._dim, self._largest, self._device, self._fill = dim, largest, device, fill
        self.count, self.classes = dim, [SizeClass(slice(0, dim), 1)]
        self.nodes: Tensor | None = None  # [clusters, nodes, dim], which variables each holds

    def learn(self, x: Tensor, members: Tensor, random: np.random.Generator) -> Tensor:
        dim, clusters = self._dim, len(members)
        information = to_host(mutual_information(x[members])).astype(float)
        # The noise breaks ties without favouring the first variables.
        distances = information.max() - information + 1e-9 * random.random((dim, dim))
        trees = [merge_nearest(matrix, self._largest, fill=self._fill) for matrix in distances]
        most = max(len(tree.sizes) for tree in trees)
        # A bounded tree with fewer nodes than another repeats some.
        picks = [np.arange(most) * len(tree.sizes) // max(most, 1) for tree in trees]
        self._leaves = np.stack([tree.leaves for tree in trees])
        self._starts = np.stack([t.starts[i] for t, i in zip(trees, picks, strict=True)])
        self._sizes = np.stack([t.sizes[i] for t, i in zip(trees, picks, strict=True)])
        self.count = dim + most
        self.classes = size_classes(np.concatenate([np.ones(dim, int), self._sizes.max(0)]))

        place = np.argsort(self._leaves)[:, None, :] - self._starts[..., None]
        nodes = to_device((place >= 0) & (place < self._sizes[..., None]), self._device)
        predecessors = np.zeros((clusters, self.count), int)
        predecessors[:, :dim] = np.arange(dim)
        if self.nodes is not None and most:
            predecessors[:, dim:] = dim + match_by_overlap(nodes, self.nodes)
        self.nodes = nodes
        return to_device(predecessors, self._device)

    def reorder(self, previous: Tensor) -> None:
        if self.nodes is not None:
            self.nodes = self.nodes[previous]

    def waves(self, width: Callable[[SizeClass], int]) -> list[Wave]:
        return [
            self._wave(part, kind.size)
            for kind in self.classes
            for part in even_parts(kind.sets.start, kind.sets.stop, width(kind))
        ]

    def _wave(self, sets: slice, size: int) -> Wave:
        if size == 1:
            return Wave(sets, 1, sets)
        nodes = slice(sets.start - self._dim, sets.stop - self._dim)
        starts = self._starts[:, nodes] + self._dim * np.arange(len(self._starts))[:, None]
        padded, real = pad(self._leaves.ravel(), starts, self._sizes[:, nodes], size, self._device)
        return Wave(sets, size, to_device(padded.reshape(len(padded), -1), self._device), real)


def mutual_information(samples: Tensor) -> Tensor:
    """`[clusters, dim, dim]` from `[clusters, s, dim]`, as if the variables were jointly normal."""
    centred = samples.double() - samples.double().mean(1, keepdim=True)
    unit = (centred / centred.square().sum(1, keepdim=True).sqrt()).nan_to_num(0, 0, 0)
    return -0.5 * torch.log1p(-(unit.mT @ unit).square().clamp_max(1 - 1e-12))


def match_by_overlap(new: Tensor, old: Tensor) -> Array:
    """For `[clusters, sets, dim]` masks, each new set's partner among the old ones.

    The pairing is one to one where it can be, and maximises the total Dice overlap.
    """
    new, old = new.float(), old.float()
    overlaps = to_host(new @ old.mT / (new.sum(2)[:, :, None] + old.sum(2)[:, None, :]))
    partners = overlaps.argmax(2)
    for partner, overlap in zip(partners, overlaps, strict=True):
        rows, columns = scipy.optimize.linear_sum_assignment(overlap, maximize=True)
        partner[rows] = columns
    return partners
