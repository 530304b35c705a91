"""Where no cut exists, as in a molecule: basin hopping, as by Wales and Doye."""

from math import inf

import numpy as np
from torch import Tensor

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful
from torchgomea.search.scores import INFEASIBLE

_UPHILL, _RISES = 0.1, 50  # the temperature is this quantile of so many of the latest rises
_SAME = 1e-5  # of a value: hops end too roughly to tell nearer optima apart


class Walkers(Stateful):
    """Each goes on from a hop's end by Metropolis's rule, and may have several hops under way."""

    saved = ("x", "losses", "rises")

    def __init__(self, x: Tensor, loss: float, count: int) -> None:
        self.x, self.losses, self.rises = x.repeat(count, 1), np.full(count, loss), np.empty(0)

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
        return self.losses[walkers] + self.temperature * luck

    def take(self, walker: int, luck: float, x: Tensor, loss: float) -> float:
        """The `[1, dim]` end of a hop. Returns 1 if it has led somewhere new, and else 0."""
        rise = loss - (here := self.losses[walker])
        is_new = loss < inf and abs(rise) > _SAME * abs(here)
        is_accepted = rise < self.temperature * luck
        if is_new and rise > 0 and loss < INFEASIBLE:
            self.rises = np.r_[self.rises, rise][-_RISES:]
        if is_accepted:
            self.x[walker], self.losses[walker] = x[0], loss
        return float(is_new and is_accepted)
