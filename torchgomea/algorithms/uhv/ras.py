"""The resource allocation scheme (RAS) of Ha 2022, section 3.3.1.

Two methods share a budget by what each earns. The base method takes one turn in every generation.
After it the second is called as often as its gain per evaluation warrants. Nothing here knows what
either method does.
"""

from dataclasses import dataclass

from torchgomea.base.state import Stateful

LEAST_CALLS = 10  # c_min of eq. 3.11: fewer say too little, so a smaller plan is met by waiting
_LEAST_PLAN = 0.1  # the authors' program: no wait is longer than 100 generations
_LONGEST_HISTORY = 500  # Ours: a bound on the state, far above what a comparison looks back


@dataclass(frozen=True)
class Turn:
    """What a method reports after its turn."""

    cost: float
    gain: float

    @property
    def reward(self) -> float:
        return self.gain / self.cost if self.gain > 0 and self.cost > 0 else 0.0  # eq. 3.7


class RAS(Stateful):
    """In each generation: `record` the base method, make the `calls`, and if any, `settle` them.

    Args:
        decay: The share of the old plan that is kept when the new one is smaller.
    """

    saved = ("plan", "wait", "costs", "gains", "rewards", "spent")

    def __init__(self, decay: float) -> None:
        self._decay = decay
        self.plan = float(LEAST_CALLS)  # c_Run, in calls per generation
        self.wait = 0  # W, generations until the next calls
        self.costs: list[float] = []  # the base method's history
        self.gains: list[float] = []
        self.rewards = [0.0, 0.0]  # of the base method and the second, when last compared
        self.spent = [0.0, 0.0]

    def record(self, base: Turn) -> None:
        self.costs = [*self.costs[1 - _LONGEST_HISTORY :], base.cost]
        self.gains = [*self.gains[1 - _LONGEST_HISTORY :], base.gain]
        self.spent[0] += base.cost
        self.wait = max(self.wait - 1, 0)

    @property
    def calls(self) -> int:
        return 0 if self.wait else int(max(self.plan, LEAST_CALLS))  # eq. 3.12

    def settle(self, second: Turn, most_calls: int) -> None:
        """Plan anew, from what the `calls` brought, for at most `most_calls` a generation."""
        base = self._recent(second.cost)
        self.rewards = [base.reward, second.reward]
        self.spent[1] += second.cost
        proposal = 0.0
        if second.reward:
            share = second.reward / sum(self.rewards)  # eq. 3.8
            proposal = share * (base.cost + second.cost) * self.calls / second.cost  # eq. 3.9
        if base.gain <= 0:  # from the authors' program
            proposal = max(proposal, LEAST_CALLS)
        if proposal < self.plan:  # memory decay, eq. 3.10
            proposal = self._decay * self.plan + (1 - self._decay) * proposal
        self.plan = min(max(proposal, _LEAST_PLAN), most_calls)
        if self.plan < LEAST_CALLS:  # eq. 3.11
            self.wait = int(LEAST_CALLS / self.plan) + 1

    def _recent(self, cost: float) -> Turn:
        """The base method's latest turns, back until they cost as much as `cost` (figure 3.4)."""
        total = gain = 0.0
        for turn_cost, turn_gain in zip(reversed(self.costs), reversed(self.gains), strict=True):
            total, gain = total + turn_cost, gain + turn_gain
            if total >= cost:
                break
        return Turn(total, gain)
