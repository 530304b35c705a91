"""A start that is built up block by block, each where it fits best to those before it.

Where terms say only how blocks lie to each other, as in a pose graph, a descent from just anywhere
ends twisted. This is the spanning-tree start of such problems, without knowing what they are.
"""

import numpy as np
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.descent.dense.partition import Partition
from torchgomea.descent.differences import term_weights
from torchgomea.descent.parts import STEPS
from torchgomea.hybrid.optima.parts import STEP_CALLS, PartSearch
from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.search.requests import Steps

_ANCHORED = 0.5  # if more of the blocks have terms of their own, those hold them in place
_MOST_VARIABLES = 16  # of a block
_SPREADS = 0.01 * 2.0 ** np.arange(8)  # of its starts around a neighbour, in start ranges
_GROWTH = 0.2  # a layer over all before it: an early mistake is passed on to all
_LINK_NUMBERS = 30  # measured: what each link takes in a layer


class Growth(PointMember):
    """It runs once, and the long descent goes on from its point."""

    name, descends, starts_from_best = "growth", True, True
    saved = ("x", "is_placed", "weights", "is_done")

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        self.x, self.is_placed = self.task.lower[None, :0], np.zeros(0, bool)
        self.weights: list[Tensor] = []
        self.is_done = False

    @classmethod
    def applies(cls, board: PointBoard) -> bool:
        return super().applies(board) and Partition.suits(board.task)

    @property
    def least_turn_cost(self) -> float:
        return 3 * self.effort.descent

    @property
    def is_busy(self) -> bool:
        return not self.is_done

    def weight(self, prior: float) -> float | None:
        """It gains nothing until it is done, so it has less while that is far off."""
        scheduler, placed = self.board.scheduler, self.is_placed
        whole = scheduler[self.name].work / placed.mean() ** 0.5 if placed.any() else 0
        return None if self.is_done else prior * scheduler.work / max(scheduler.work, whole)

    def step(self) -> Steps[None]:
        if not len(self.is_placed):
            yield from self._open()
            return
        graph = self.board.graph
        known = np.bincount(np.concatenate(self._owners()) + 1, minlength=graph.count + 1)[1:]
        neighbours = graph.links.multiply(self.is_placed).tocsr()
        neighbours.eliminate_zeros()
        is_next = ~self.is_placed & (np.diff(neighbours.indptr) > 0)
        if not is_next.any():
            self.is_done, self.board.next_start = True, self.x
            return
        layer = np.flatnonzero(is_next & (known >= np.median(known[is_next])))
        most = 1 + int(_GROWTH * self.is_placed.sum())
        layer = layer[(-known[layer]).argsort(kind="stable")[:most]]
        yield from self._place(layer, neighbours.indices[neighbours.indptr[layer]])

    def _open(self) -> Steps[None]:
        """In each part, the block that is held most firmly comes first."""
        task, graph, x = self.task, self.board.graph, self.board.best_x().clone()
        self.is_done = True
        if not all(own.blocks.shape[1] in (1, 2) for own in graph.corners):
            return
        alone = np.concatenate(
            [own.blocks[(own.blocks[:, 1:] < 0).all(1), 0] for own in graph.corners]
        )
        holds = np.bincount(alone, minlength=graph.count)
        if (holds > 0).mean() > _ANCHORED or np.bincount(graph.blocks).max() > _MOST_VARIABLES:
            return
        if not self.board.can_fuse:
            return
        holds[graph.blocks[to_host(task.lower == task.upper)]] += len(alone) + 1
        order = (-holds).argsort(kind="stable")
        firsts = order[np.unique(graph.parts[graph.members[order, 0]], return_index=True)[1]]
        self.weights = [own[0] for own in (yield from term_weights(task, x, [self.board.sign]))]
        self.x, self.is_placed, self.is_done = x, np.zeros(graph.count, bool), False
        yield from self._place(firsts, firsts)

    def _owners(self) -> list[Array]:
        """For each family's terms, the block that it lacks, if that is the only one; or else -1."""
        is_placed = np.r_[self.is_placed, True]
        lacks = [
            np.where(is_placed[own.blocks], -1, own.blocks) for own in self.board.graph.corners
        ]
        return [np.where((own >= 0).sum(1) == 1, own.max(1), -1) for own in lacks]

    def _place(self, layer: Array, neighbours: Array) -> Steps[None]:
        """Each of these blocks descends from near its neighbour."""
        task, board, members = self.task, self.board, self.board.graph.members
        board.scheduler.spend(
            self.effort.of_numbers(_LINK_NUMBERS * board.graph.links.nnz, calls=0)
        )
        numbers = np.full(len(members) + 1, -1)
        numbers[layer] = np.arange(len(layer))
        partition = Partition(
            task, members[layer], [numbers[own] for own in self._owners()], self.x
        )
        partition.weights, partition.by_autograd = self.weights, board.source.kind == "autograd"
        search, beside = PartSearch(partition), to_device(members[neighbours], task.device)
        near = self.x[0, beside].where(beside >= 0, search.x)
        spreads = to_device(_SPREADS, task.device, task.dtype).view(-1, 1, 1) * partition.widths
        x = near.addcmul(spreads, task.normal(*spreads.shape))
        x.clamp_(partition.lower, partition.upper)
        search.start(search.every.repeat(len(x)), x.flatten(0, 1))
        for _ in range(STEPS):
            if len(search.descents):
                board.scheduler.spend(STEP_CALLS * self.effort.call)
                yield from search.step()
        partition.put(self.x, search.x)
        self.is_placed[layer] = True
