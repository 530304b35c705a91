"""One process's terms of a gray box, as a problem in the variables that they read."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.indexing import as_index
from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.kinds import KINDS
from torchgomea.problem.start_range import StartRange
from torchgomea.problem.terms import Terms
from torchgomea.run.distributed.split.partition import Partition
from torchgomea.run.driver import SearchDriver


class Slice:
    """Its `task` has the search units of the `driver`'s, whose problem is the `box`."""

    def __init__(self, box: GrayBox, partition: Partition, rank: int, driver: SearchDriver) -> None:
        pairs = zip(box.terms, partition.terms_of(rank), strict=True)
        families, device = [(terms, own) for terms, own in pairs if own.any()], driver.task.device
        is_read = (is_inside := partition.labels == rank).copy()
        for terms, own in families:
            is_read[to_host(terms.variables)[own]] = True
        numbers, self._box, self._is_read = is_read.cumsum() - 1, box, torch.from_numpy(is_read)
        self._terms = [_some(terms, np.flatnonzero(own), numbers) for terms, own in families]
        self.variables = to_device(np.flatnonzero(is_read), device)
        self.is_inside = is_inside[is_read]  # for each of those
        self.share = sum(map(len, self._terms)) / sum(map(len, box.terms))  # of an evaluation
        # With the range that x0 has given where the problem has none.
        x0 = None if (given := driver.conditions.x0) is None else given[:, self._is_read]
        free = self._holding(torch.from_numpy(np.zeros_like(self.is_inside)), box.lower[:1])
        self.task = replace(driver.conditions, x0=x0).task(free._in_search_units(), device)

    def around(self, x: Tensor) -> GrayBox:
        """With the border between equal bounds, at `[variables]` in the user's units."""
        return self._holding(torch.from_numpy(~self.is_inside), x)

    def _holding(self, is_held: Tensor, x: Tensor) -> GrayBox:
        box, is_read = self._box, self._is_read
        sides = (box.lower, box.upper, *box.init)
        lower, upper, *init = (x.where(is_held, side[is_read]) for side in sides)
        kinds: dict[str, Any] = {}
        if box._kinds is not None:
            kinds = {kind: getattr(box._kinds, kind)[is_read] & ~is_held for kind in KINDS}
        own = GrayBox(
            self._terms,
            len(is_held),
            lower=lower,
            upper=upper,
            init=StartRange(*init),
            maximize=box.maximize,
            differentiable=box.differentiable,
            **kinds,
        )
        own._tries_autograd = box._tries_autograd
        return own


def _some(terms: Terms, rows: Array, numbers: Array) -> Terms:
    """Without its `total`, which is a way to the sum of all."""
    return Terms(
        numbers[to_host(terms.variables)[rows]],
        terms.fn,
        [table[as_index(rows, table.device)] for table in terms.data],
        shared=terms.shared,
        loss=terms.loss,
        loss_scale=terms._loss.scale if terms._loss and terms.loss != "squares" else None,
    )
