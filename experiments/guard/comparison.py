"""Ratios of costs, with the errors that the seeds leave them."""

from dataclasses import dataclass

import numpy as np

from experiments.guard.runs import Cost

Costs = dict[str, list[Cost]]  # by problem, one for each seed
_DEVIATIONS, _SLIGHT = 2, 0.02


@dataclass(frozen=True)
class Ratio:
    """Of geometric means."""

    log: float
    error: float  # the standard one, of the logarithm

    @classmethod
    def of(cls, costs: Costs, base: Costs, measure: str) -> "Ratio":
        """Runs are paired by seed, so that a change which leaves them alone has no error."""
        pairs = [[*zip(costs[name], base[name], strict=True)] for name in costs]
        logs = np.log(
            [[getattr(a, measure) / getattr(b, measure) for a, b in row] for row in pairs]
        )
        return cls(logs.mean(), np.sqrt(logs.var(1, ddof=1).mean() / logs.size))

    @property
    def is_clear(self) -> bool:
        return abs(self.log) > max(_DEVIATIONS * self.error, _SLIGHT)

    def __str__(self) -> str:
        text = f"{np.exp(self.log):.2f} ± {np.exp(self.log) * self.error:.2f}"
        return f"**{text}**" if self.is_clear else text


def row(title: str, costs: Costs, base: Costs) -> list[object]:
    """The ratios of evaluations and of time, and how many runs each side has solved."""
    solved = [sum(cost.solved for name in costs for cost in side[name]) for side in (costs, base)]
    ratios = [str(Ratio.of(costs, base, measure)) for measure in ("evaluations", "seconds")]
    return [title, *ratios, "{} / {}".format(*solved)]
