"""Choosing one point of a front."""

import warnings

import numpy as np

from torchgomea.base.arguments import Numeric, real_tensor
from torchgomea.base.host import Array, to_host
from torchgomea.pareto.outliers import normalised

# A front that bulges by less is flat but for the search's noise, which would place the knee.
_LEAST_BULGE = 0.05


def read_weights(weights: Numeric, objectives: int) -> Array:
    values = np.atleast_1d(to_host(real_tensor("weights", weights)))
    if values.shape != (objectives,):
        raise ValueError(
            f"weights must have shape [{objectives}], one per objective, not {list(values.shape)}"
        )
    if not np.isfinite(values).all() or values.min() < 0 or not values.any():
        raise ValueError(f"weights must be finite, at least 0 and not all 0, not {values.tolist()}")
    return values / values.max()


def eligible_rows(f: Array, violation: Array) -> Array:
    """The finite rows of `[k, m]` that violate least."""
    rows = np.flatnonzero(np.isfinite(f).all(1))
    return rows[violation[rows] == violation[rows].min(initial=np.inf)]


def pick_row(f: Array, violation: Array, weights: Array | None) -> int:
    """The knee of minimised objectives `[k, m]`, or the best row for the weights."""
    rows = eligible_rows(f, violation)
    if not len(rows):
        raise ValueError("there is no point to pick: the run found no valid one")
    losses, _ = normalised(f[rows])
    total = losses.sum(1)
    _warn_if_no_front(f[rows])
    if weights is None and total.min() < 1 - _LEAST_BULGE:
        return int(rows[total.argmin()])
    weighted = losses if weights is None else losses * weights
    # The largest loss decides, since no weighted sum is least on a concave part.
    return int(rows[np.lexsort([total, weighted.sum(1), weighted.max(1)])[0]])


def _warn_if_no_front(f: Array) -> None:
    """As with a file from before `maximize` was saved, if one objective of two is maximised."""
    beaten = (f > f.min(0)).all(1)
    if beaten.any() and beaten.sum() == len(f) - 1:
        warnings.warn(
            "one point beats all others in every objective, so these are no front; if some "
            "objectives are maximised, set result.maximize, as in (False, True)",
            stacklevel=4,
        )
