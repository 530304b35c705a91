"""The improvement metrics: how much a method's turn did for a population."""

from collections.abc import Callable

import moocore
import numpy as np

from torchgomea.host import Array

# Infeasible members have huge losses, and sums of gains must stay finite.
_LARGEST = 1e300

# Each compares the `[size]` losses before and after a turn.
_ON_LOSSES: dict[str, Callable[[Array, Array], float]] = {
    "best": lambda before, after: before.min() - after.min(),
    "average": lambda before, after: (before - after).mean(),
    "count": lambda before, after: (after < before).sum(),
    "count-best": lambda before, after: (after < before.min()).sum(),
}
IMPROVEMENTS = (*_ON_LOSSES, "archive")


def gain_in_losses(name: str, before: Array, after: Array) -> float:
    return float(_ON_LOSSES[name](before.clip(max=_LARGEST), after.clip(max=_LARGEST)))


def gain_in_archive(before: Array, offered: Array) -> float:
    """How many new vectors of `offered`, `[k, m]`, nothing dominates in either array."""
    # Of equal vectors, moocore keeps the first alone.
    kept = moocore.is_nondominated(np.concatenate([before, offered]), keep_weakly=False)
    return float(kept[len(before) :].sum())
