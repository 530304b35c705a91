"""Slots, the places of the points in a solution set, and the FOS over them (Ha 2022, 3.2.2)."""

from collections.abc import Callable
from sys import maxsize

import numpy as np
import scipy
import torch
from torch import Tensor

from torchgomea.algorithms.uhv.objective import INVALID
from torchgomea.algorithms.uhv.sweep import MOST_BATCHED_POINTS
from torchgomea.base.host import Array, to_device, to_host
from torchgomea.linkage.learned import match_by_overlap
from torchgomea.linkage.trees import merge_nearest
from torchgomea.linkage.waves import FOS, SizeClass, Wave, even_parts, runs


def slot_means(f: Tensor) -> Tensor:
    """`[points, m]`, the mean valid objective vector in each slot of `[N, points, m]`."""
    valid = f < INVALID
    return (f * valid).sum(0) / valid.sum(0).clamp_min_(1)


def slot_order(f: Tensor, means: Tensor) -> Tensor | None:
    """`[N, points]`, which point each slot should hold; None if all are in place.

    The closest pair of point and mean is matched first, and so on. Matching in each round all
    pairs that are each other's nearest gives the same result.
    """
    if len(means) > MOST_BATCHED_POINTS:
        centres = to_host(means)
        orders = [
            _match_by_chains(scipy.spatial.distance.cdist(centres, own, "sqeuclidean"))
            for own in to_host(f)
        ]
        return to_device(np.stack(orders), f.device)
    distances = (f.unsqueeze(1) - means.unsqueeze(1)).square_().sum(3)  # [N, slots, points]
    own = torch.arange(len(means), device=f.device)
    if (distances.argmin(1) == own).all():
        return None
    order = torch.full_like(f[..., 0], -1, dtype=torch.int64)
    while (waiting := order < 0).any():
        point, slot = distances.argmin(2), distances.argmin(1)
        matched = (slot.gather(1, point) == own) & waiting
        order = torch.where(matched, point, order)
        taken = matched.gather(1, slot) & (point.gather(1, slot) == own)
        distances.masked_fill_(matched.unsqueeze(2) | taken.unsqueeze(1), torch.inf)
    return order


def _match_by_chains(distances: Array) -> Array:
    """`slot_order` of one set, from `[slots, points]`, in quadratic time where rounds take cubic.

    Going from a slot to its nearest point, to that one's nearest slot and so on ends at a pair.
    """
    count = len(distances)
    tables, taken = (
        (distances, distances.T),
        np.zeros((2, count)),
    )  # slots, points; inf once matched
    order, chain = np.empty(count, np.int64), []
    for first in range(count):
        if not taken[0, first]:
            chain.append(first)
        while chain:
            side = (len(chain) - 1) % 2
            nearest = int((tables[side][chain[-1]] + taken[1 - side]).argmin())
            if len(chain) < 2 or nearest != chain[-2]:
                chain.append(nearest)
                continue
            slot, point = (nearest, chain[-1]) if side else (chain[-1], nearest)
            order[slot], taken[0, slot], taken[1, point] = point, np.inf, np.inf
            del chain[-2:]
    return order


class SlotFOS(FOS):
    """Every slot (Lm), then the nodes of a tree over them (Lt), of at most `largest` slots.

    A wave holds at most `widest` of them. With `fill`, the tree goes on merging what fits.
    """

    saved = ("nodes",)

    def __init__(
        self,
        points: int,
        dim: int,
        largest: int,
        device: torch.device,
        widest: int = maxsize,
        *,
        fill: bool = False,
    ) -> None:
        self._widest, self._fill = widest, fill
        self._points, self._dim, self._largest, self._device = points, dim, largest, device
        self.count, self.classes = points, [SizeClass(slice(0, points), dim)]
        self.nodes: Tensor | None = None  # [1, nodes, points], true where a node holds a slot
        self.means: Tensor  # [points, m], for the population to set before each generation

    def learn(self, x: Tensor, members: Tensor, random: np.random.Generator) -> Tensor | None:
        points = self._points
        if min(self._largest, points) < 2:
            return None
        means = to_host(self.means)
        distances = 0.1 - 1 / (10 + scipy.spatial.distance.cdist(means, means))
        tree = merge_nearest(distances, self._largest, fill=self._fill)
        place = np.argsort(tree.leaves) - tree.starts[:, None]
        self._holds: Array = (place >= 0) & (place < tree.sizes[:, None])
        self.count = points + len(tree.sizes)
        # Nodes of one size never overlap, and need no padding.
        self.classes[1:] = [
            SizeClass(slice(points + start, points + stop), int(tree.sizes[start]) * self._dim)
            for start, stop in runs(tree.sizes)
        ]
        nodes = to_device(self._holds[None], self._device)
        predecessors = np.arange(self.count)[None] % points
        if self.nodes is not None:
            predecessors[:, points:] = points + match_by_overlap(nodes, self.nodes)
        self.nodes = nodes
        return to_device(predecessors, self._device)

    def waves(self, width: Callable[[SizeClass], int]) -> list[Wave]:
        return [
            Wave(part, kind.size, self._variables(part))
            for kind in self.classes
            for part in even_parts(kind.sets.start, kind.sets.stop, min(width(kind), self._widest))
        ]

    def _variables(self, sets: slice) -> slice | Tensor:
        points, dim = self._points, self._dim
        if sets.start < points:
            return slice(sets.start * dim, sets.stop * dim)
        _, slots = self._holds[sets.start - points : sets.stop - points].nonzero()
        return to_device((slots[:, None] * dim + np.arange(dim)).ravel(), self._device)
