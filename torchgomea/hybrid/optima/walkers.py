"""Where no cut exists, as in a molecule: basin hopping, as by Wales and Doye.

An optimum counts as a little worse for each hop that has left from it, as in *Global Optimization
by Energy Landscape Paving* by Hansmann and Wille. So no walker is held for good.
"""

from math import inf

import numpy as np
from torch import Tensor

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful
from torchgomea.search.scores import INFEASIBLE

_UPHILL, _RISES = 0.1, 50  # the temperature is this quantile of so many of the latest rises
_PAVING, _VISITS = 0.03, 2000  # of the temperature, for each of so many of the latest hops
_SAME = 1e-5  # of a value: hops end too roughly to tell nearer optima apart


class Walkers(Stateful):
    """Each goes on from a hop's end by Metropolis's rule, and may have several hops under way."""

    saved = ("x", "losses", "rises", "visits")

    def __init__(self, x: Tensor, loss: float, count: int) -> None:
        self.x, self.losses = x.repeat(count, 1), np.full(count, loss)
        self.rises, self.visits = np.empty((2, 0))  # an optimum is known by its loss

    @property
    def temperature(self) -> float:
        """So that about as large a share of the worse optima is accepted."""
        return float(np.sort(np.r_[0, self.rises])[round(_UPHILL * len(self.rises))])

    def meet(self, x: Tensor, loss: float) -> None:
        """The worst goes on from `[1, dim]`."""
        worst = int(self.losses.argmax())
        self.x[worst], self.losses[worst] = x[0], loss

    def bars(self, walkers: Array, luck: Array) -> Array:
        """What hops must get below. Their luck is drawn beforehand, so the hopeless end early."""
        return np.array(list(map(self._paved, self.losses)))[walkers] + self.temperature * luck

    def take(self, walker: int, luck: float, x: Tensor, loss: float) -> float:
        """The `[1, dim]` end of a hop. Returns 1 if it has led somewhere new, and else 0."""
        here = float(self.losses[walker])
        is_new = loss < inf and abs(loss - here) > _SAME * abs(here)
        is_accepted = self._paved(loss) < self._paved(here) + self.temperature * luck
        if is_new and here < loss < INFEASIBLE:
            self.rises = np.r_[self.rises, loss - here][-_RISES:]
        self.visits = np.r_[self.visits, here][-_VISITS:]
        if is_accepted and (is_new or loss < here):
            self.x[walker], self.losses[walker] = x[0], loss
        return float(is_new and is_accepted)

    def _paved(self, loss: float) -> float:
        visits = np.count_nonzero(abs(self.visits - loss) < _SAME * abs(loss))
        return float(loss + _PAVING * self.temperature * visits)
