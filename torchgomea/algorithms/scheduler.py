"""Sharing a run between several methods, its *members*, by what each is expected to earn.

The idea is that of Ha 2022, section 3.3.1: a member's share follows its gain per evaluation. We go
by its *outlook*, which also serves a member that trails: by how much it would beat the best, if it
kept its recent pace for as long again as the run has lasted. Costs are counted, never timed, and
no limit is known here, so that a seed repeats a run and a resumed run equals an unbroken one.
"""

from collections.abc import Callable, Mapping
from math import inf, nan

from torchgomea.base.state import Stateful
from torchgomea.search.requests import Request, Steps
from torchgomea.search.scores import INFEASIBLE

_LEAST_SHARE = 0.03  # a member that earns nothing costs little, and is never starved for good
_TURN = 0.04  # of the run so far: so that measuring gains, which may be costly, is rare
_TRIAL = 3  # for this many of its shortest turns, a member has not shown its pace
_RECENT = 0.3  # the part of a member's own work that its pace is taken over
_PATIENCE = 2  # a member must be set to catch up within this many times its own work so far
_LARGEST = 1e300  # infeasible points have huge losses, and their differences must be finite


class Account(Stateful):
    """What one member has spent, and what its recent turns have gained."""

    saved = ("work", "evaluations", "credit", "works", "gains")

    def __init__(self) -> None:
        self.work = self.evaluations = 0.0
        self.credit = 0.0  # the work that it is owed
        self.works: list[float] = []
        self.gains: list[float] = []

    @property
    def pace(self) -> float:
        """Its recent gain for a unit of work."""
        return max(sum(self.gains), 0) / (sum(self.works) or 1)

    def note(self, work: float, gain: float) -> None:
        gain = min(gain, _LARGEST) if gain == gain else 0.0
        if self.works and self.works[-1] < _TURN * self.work:  # keeps the lists short
            work, gain = work + self.works.pop(), gain + self.gains.pop()
        self.works.append(work)
        self.gains.append(gain)
        while len(self.works) > 1 and sum(self.works[1:]) >= _RECENT * self.work:
            del self.works[0], self.gains[0]


class Scheduler(Stateful):
    """`choose` a member, `meter` its steps until its turn `is_over`, then `settle` the turn.

    Args:
        least_turn_costs: For each member, about the work of its shortest turn, with any set-up.
        work: What a request costs, in evaluations of equal effort.
    """

    saved = ("accounts", "member", "turn_work", "shares")

    def __init__(
        self,
        least_turn_costs: Mapping[str, float],
        work: Callable[[Request], float] | None = None,
    ) -> None:
        self.names, self._least_turn_costs, self._work = (
            list(least_turn_costs),
            least_turn_costs,
            work,
        )
        self.accounts = [Account() for _ in least_turn_costs]
        self.member: str | None = None  # whose turn it is
        self.turn_work = 0.0
        self.shares: dict[str, float] = {}  # of those who could have had the turn

    def __getitem__(self, name: str) -> Account:
        return self.accounts[self.names.index(name)]

    @property
    def work(self) -> float:
        return sum(account.work for account in self.accounts)

    @property
    def evaluations(self) -> float:
        return sum(account.evaluations for account in self.accounts)

    @property
    def is_over(self) -> bool:
        assert self.member is not None
        return self.turn_work >= _TURN * self.work * self.shares[self.member] ** 0.5

    def is_new(self, name: str) -> bool:
        """Whether it is too early to judge a member."""
        return self[name].work < _TRIAL * self._least_turn_costs[name]

    def outlook(self, name: str, gap: float = 0.0) -> float:
        """For a member that trails the best by `gap`."""
        account = self[name]
        pace = account.pace - gap / (_PATIENCE * account.work or 1)
        return min(max(pace, 0) * self.work, _LARGEST)

    def choose(self, weights: Mapping[str, float]) -> str:
        """Share the run by these weights, and start the turn that is due first.

        A member with no weight has nothing to do. An infinite one takes all that can be spared.
        """
        if (most := max(weights.values())) in (0, inf):
            weights = {name: float(weight == most) for name, weight in weights.items()}
        spare, total = 1 - _LEAST_SHARE * len(weights), sum(weights.values())
        self.shares = {name: _LEAST_SHARE + spare * (w / total) for name, w in weights.items()}
        self.member = min(self.shares, key=self._wait)
        return self.member

    def meter(self, steps: Steps[None]) -> Steps[None]:
        """Charge the requests of some steps to the member whose turn it is."""
        return metered(steps, self._charge)

    def spend(self, work: float) -> None:
        """Charge the member whose turn it is for work that makes no request."""
        self._add(0, work)

    def settle(self, gain: float) -> None:
        """End the turn, in which its member has gained this on its own best."""
        assert self.member is not None
        # An empty turn is charged too, or it would be given again and again.
        self._pay(self[self.member], self.turn_work or _TURN * self.work, gain)
        self.member, self.turn_work = None, 0.0

    def book(self, evaluations: float, gain: float) -> None:
        """Settle a turn whose steps were not metered."""
        self._add(evaluations, evaluations)
        self.settle(gain)

    def lend(self, name: str, evaluations: int, gain: float) -> None:
        """Book a member's spare points, outside any turn."""
        account = self[name]
        account.evaluations += evaluations
        account.work += evaluations
        self._pay(account, evaluations, gain)

    def metrics(self) -> dict[str, float]:
        """Each member's share of the evaluations so far, and its recent gain for one."""
        total, metrics = self.evaluations, {}
        for name, account in zip(self.names, self.accounts, strict=True):
            gain = account.pace * account.work / (account.evaluations or 1)
            metrics[f"{name}_share"] = account.evaluations / (total or 1)
            metrics[f"{name}_gain"] = gain if gain < INFEASIBLE**0.5 else nan
        return metrics

    def _pay(self, account: Account, work: float, gain: float) -> None:
        account.note(work, gain)
        account.credit -= work
        for name, share in self.shares.items():
            self[name].credit += share * work

    def _wait(self, name: str) -> float:
        """The work until a member has earned its next turn, as in weighted fair queueing."""
        return (self._least_turn_costs[name] - self[name].credit) / self.shares[name]

    def _charge(self, request: Request) -> None:
        evaluations = len(request) * request.cost
        self._add(evaluations, self._work(request) if self._work else evaluations)

    def _add(self, evaluations: float, work: float) -> None:
        assert self.member is not None
        self[self.member].evaluations += evaluations
        self[self.member].work += work
        self.turn_work += work


def metered(steps: Steps[None], charge: Callable[[Request], None]) -> Steps[None]:
    """The same steps, with `charge` shown each request before it is answered."""
    request = next(steps, None)
    while request is not None:
        charge(request)
        answer = yield request
        try:
            request = steps.send(answer)
        except StopIteration:
            return
