"""Waves: linkage sets that one step of GOM handles together. Here a *set* is a linkage set."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device
from torchgomea.base.indexing import Index, take_columns
from torchgomea.base.state import Stateful


@dataclass
class Cells:
    """A family's terms in a wave, gathered by the set that they read and by their group."""

    of_terms: Tensor  # [s]
    owners: Tensor  # [cells], the sets
    groups: Tensor  # [cells]


@dataclass
class Reads:
    """The `s` terms of one family that read a wave's variables."""

    family: int
    terms: Index  # [s]
    owner: Index  # [s], the set that each term reads
    # Where the terms' [s * k] inputs lie in x; None if the wave changes them all.
    inputs: Index | None
    changed: Index  # which of the inputs the wave changes...
    sources: Index  # ...and to which of its [width * size] values
    cells: Cells | None = None  # unless the family is one plain sum


@dataclass
class Wave:
    """`width` sets of `size` variables each. A smaller set repeats its first variable."""

    sets: slice  # among all sets of the FOS
    size: int
    variables: Index  # [width * size], or one such row for each cluster
    real: Tensor | None = None  # [1 or clusters, width, size], false at the repeats
    reads: tuple[Reads, ...] = ()
    share: float = 1.0  # of a gray box's terms

    @property
    def width(self) -> int:
        return self.sets.stop - self.sets.start

    def take(self, x: Tensor) -> Tensor:
        """The sets' values `[n, width, size]` in `x` of `[n, dim]`; possibly a view."""
        return take_columns(x, self.variables).view(-1, self.width, self.size)

    def pick(self, vector: Tensor) -> Tensor:
        """The sets' entries `[1 or rows, width, size]` in a vector of `[dim]`."""
        return vector[self.variables].view(-1, self.width, self.size)

    def select(self, x: Tensor, members: Tensor) -> Tensor:
        """The values `[clusters, s, width, size]` in each cluster's `[clusters, s]` rows."""
        if isinstance(self.variables, slice):
            values = x[:, self.variables].index_select(0, members.flatten())
        else:
            values = x[members.unsqueeze(-1), self.variables.unsqueeze(-2)]
        return values.view(*members.shape, -1, self.size)

    def indices(self, device: torch.device) -> Tensor:
        """The variables as `[1 or rows, width, size]`."""
        index = self.variables
        if isinstance(index, slice):
            index = torch.arange(index.start, index.stop, index.step or 1, device=device)
        return index.view(-1, self.width, self.size)

    def for_rows(self, clusters: Tensor | None) -> "Wave":
        """The wave as seen by solutions that belong to `clusters` of `[n]`."""
        if clusters is None or isinstance(self.variables, slice) or self.variables.ndim == 1:
            return self
        real = None if self.real is None else self.real[clusters]
        return replace(self, variables=self.variables[clusters], real=real)


@dataclass
class SizeClass:
    """Sets of about one size, which are padded to it and batched."""

    sets: slice
    size: int
    terms_per_set: float = 0.0


class FOS(Stateful, ABC):
    """A family of subsets (Bouter et al. 2021, section 4), cut into waves."""

    count: int  # of sets
    classes: list[SizeClass]
    # Where sets overlap on a gray box: the most variables that appear in exactly the same terms.
    block_size = 1

    @abstractmethod
    def waves(self, width: Callable[[SizeClass], int]) -> Sequence[Wave]:
        """Every set once, at most `width` of them to a wave."""

    def learn(self, x: Tensor, members: Tensor, random: np.random.Generator) -> Tensor | None:
        """Follow each cluster's `[clusters, s]` rows of `x`.

        If that changes the sets, return for each of `[clusters, sets]` the old set it succeeds.
        """
        return None

    def reorder(self, previous: Tensor) -> None:
        """Let each of `[clusters]` go on from the `previous` cluster given for it."""


def size_classes(sizes: Array) -> list[SizeClass]:
    """Classes of sets that are already in order of `size_rank`."""
    return [
        SizeClass(slice(start, stop), int(sizes[start:stop].max()))
        for start, stop in runs(size_rank(sizes))
    ]


def size_rank(sizes: Array) -> Array:
    """0 for size 1, 1 for 2, 2 for 3 and 4, 3 for 5 to 8, and so on."""
    return np.frexp(sizes - 1)[1]


def runs(labels: Array) -> list[tuple[int, int]]:
    """The start and stop of each run of equal labels."""
    return list(pairwise([0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]))


def even_parts(start: int, stop: int, widest: int) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(even_cuts(start, stop, widest).tolist())]


def even_cuts(start: int, stop: int, widest: int) -> Array:
    """The ends of the fewest runs of about one length, which is at most `widest`."""
    parts = -(-(stop - start) // widest)
    return start + (stop - start) * np.arange(parts + 1, dtype=np.int64) // parts


def pad(
    variables: Array, starts: Array, sizes: Array, size: int, device: torch.device
) -> tuple[Array, Tensor | None]:
    """Runs of `variables` as `[..., size]` rows, and the mask of what is not padding."""
    real = np.arange(size) < sizes[..., None]
    padded = variables[starts[..., None] + np.arange(size) * real]
    return padded, None if real.all() else to_device(real, device)
