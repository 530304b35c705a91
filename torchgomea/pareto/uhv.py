"""The uncrowded hypervolume as an indicator."""

from typing import Any

from torch import Tensor

from torchgomea.arguments import one_of, real_tensor
from torchgomea.pareto.indicators import read_reference
from torchgomea.pareto.uhv_weights import full_uhv, interior_uhv

# Three objectives, and the interior boundary, need a table of all pairs of points.
_MOST_PAIRED_POINTS = 5_000


def uhv(f: Any, reference: Any, *, boundary: str = "full") -> float | Tensor:
    """The hypervolume, less the mean squared distance of all points to the undominated region.

    All objectives are minimised. A set that holds a NaN or infinite value scores `-inf`.

    Args:
        f: One set `[points, m]`, which gives a float, or many, `[..., points, m]`, which give a
            float64 tensor `[...]`. There are two or three objectives.
        reference: The reference point `[m]`.
        boundary: With "interior", the edges from the ends of the front to the reference do not
            count as a way into the undominated region.
    """
    one_of("boundary", boundary, ("full", "interior"))
    sets = f.detach().double() if isinstance(f, Tensor) else real_tensor("f", f)
    if sets.ndim < 2 or sets.shape[-1] not in (2, 3):
        raise ValueError(f"f must have shape [..., points, 2 or 3], not {list(sets.shape)}")
    *batch, points, objectives = sets.shape
    corner = read_reference(reference, objectives).tolist()
    if points > _MOST_PAIRED_POINTS and (objectives, boundary) != (2, "full"):
        raise ValueError(f"f has {points:,} points, above the limit of {_MOST_PAIRED_POINTS:,}")
    values = sets.new_zeros(batch)
    if sets.numel():
        sets = sets.reshape(-1, points, objectives)
        measure = full_uhv if boundary == "full" else interior_uhv
        values = measure(sets.nan_to_num(0, 0, 0), corner)
        values = values.masked_fill(~sets.isfinite().flatten(1).all(1), -float("inf"))
    return values.reshape(batch) if batch else float(values)
