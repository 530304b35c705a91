"""How evolution and hops share a gray box's run: by what each has earned beyond a plain descent.

Either may be far the better one, so no pair of fixed weights does as well.
"""

from math import frexp, inf

from torchgomea.algorithms.scheduler import Scheduler
from torchgomea.base.state import Stateful

_LEAST_FOR_EVOLUTION = 0.1  # beside 1 for hops: its larger populations may yet win
# The weight of hops whose outlook equals evolution's hopes, and the most that it adds.
_PROMISE, _MOST_PROMISE = 2.0, 4.0
_DOUBLINGS = 3  # each larger population brings a burst after about 2 ** 3 times the work


class Rivalry(Stateful):
    saved = ("plain", "milestones")

    def __init__(self) -> None:
        self.plain = inf  # the loss that the first descent led to
        self.milestones = [inf]  # evolution's losses at the last doublings of its work

    def follow(self, scheduler: Scheduler, evolved: float) -> None:
        """As a turn of evolution ends, with this loss."""
        work = scheduler["evolution"].work
        if frexp(work)[1] > frexp(work - scheduler.turn_work)[1]:
            self.milestones = [*self.milestones[-_DOUBLINGS:], evolved]

    def factors(self, scheduler: Scheduler, evolved: float, best: float) -> dict[str, float]:
        """Evolution that is catching up is credited with it all, as its gains come in late bursts.

        Hops get more by their outlook, against evolution's hopes: that, and another such burst.
        """
        if scheduler.is_new("evolution"):
            return {"evolution": 1.0, "hops": 0.0}
        lead, earned = scheduler.outlook("evolution", evolved - best), 1.0
        if evolved > best and not lead:
            is_ahead = evolved < self.plain < inf
            earned = (self.plain - evolved) / (self.plain - best) if is_ahead else 0.0
        hoped = evolved - best + lead + max(min(self.milestones[0], self.plain) - evolved, 0)
        promise = _PROMISE * scheduler.outlook("hops") / hoped if 0 < hoped < inf else 0.0
        hops = 1 - earned + min(promise, _MOST_PROMISE)
        return {"evolution": max(earned, _LEAST_FOR_EVOLUTION), "hops": hops}
