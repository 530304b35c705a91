"""Brachytherapy-style dose planning on a synthetic phantom. NOT FOR CLINICAL USE.

The anatomy, the dose model and the limits are invented. Lengths are in millimetres, and doses are
shares of the prescription.
"""

import numpy as np
import torch
from torch import Tensor

from torchgomea import GrayBox, Terms
from torchgomea_problems._parts import Array, check_size

# Ellipsoids, as centre and half axes: left to right, back to front, foot to head.
REGIONS = {
    "target": ((0, 0, 0), (24, 19, 22)),
    "urethra": ((0, 3, 0), (3, 3, 24)),
    "rectum": ((0, -26, 0), (13, 6, 24)),
    "bladder": ((0, 9, 27), (18, 13, 6)),
}
# The dose that counts as covering the target, and as too much for each organ.
LEVELS = (1.0, 1.1, 0.55, 0.55)
_SOURCE_RADIUS = 1.5


def dose_planning(catheters: int = 16, dwells: int = 16, points: int = 1_000) -> GrayBox:
    """Target coverage against organ sparing on a synthetic phantom; not for clinical use.

    Both are maximised. Coverage is the share of the target that gets the prescription. Sparing is
    the share of an organ that stays below its limit, for the organ that fares worst.

    Args:
        catheters: The number of catheters.
        dwells: The number of dwell positions in each catheter.
        points: How many dose points each of the four regions has.

    Returns:
        A gray box of two objectives, whose variables are the dwell times, in [0, 20]. Times of 1
            give the target the prescription as its median dose.

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range: below 1, or with a product of the three above
            100,000,000.

    Example:
        >>> from torchgomea_problems import dose_planning
        >>> dose_planning(catheters=4, dwells=5, points=50)
        GrayBox('dose_planning', dim=20, objectives=2, constraints=0)
    """
    for name, count in (("catheters", catheters), ("dwells", dwells), ("points", points)):
        check_size("dose_planning", name, count, 1)
    check_size(
        "dose_planning", "catheters x dwells x points", catheters * dwells * points, 1, 10**8
    )
    rates = dose_rates(dwell_positions(catheters, dwells), dose_points(points))
    rates /= np.median(rates[:, :points].sum(0))
    # In units of each region's level, every index counts doses of at least 1.
    rates /= np.repeat(LEVELS, points)
    return GrayBox(
        Terms(np.arange(len(rates))[:, None], torch.mul, data=[rates], total=_whole_dose),
        len(rates),
        combine=_indices,
        objectives=2,
        maximize=True,
        lower=0,
        upper=20,
        init=(0, 2),
        name="dose_planning",
    )


def _whole_dose(times: Tensor, rates: Tensor) -> Tensor:
    return times.squeeze(-1) @ rates


def _indices(dose: Tensor) -> Tensor:
    """`[..., 4 points]` doses to `[..., 2]` dose-volume indices."""
    # 1 where the level is reached; floats add up several times faster than booleans.
    reached = dose.clamp(0, 1).floor_().unflatten(-1, (len(REGIONS), -1)).mean(-1)
    return torch.stack([reached[..., 0], 1 - reached[..., 1:].amax(-1)], -1)


def dwell_positions(catheters: int, dwells: int) -> Array:
    """`[catheters * dwells, 3]`: parallel catheters in a sunflower pattern around the urethra."""
    turn = np.arange(catheters)
    radius = np.sqrt(0.1 + 0.65 * (turn + 0.5) / catheters)
    angle = turn * np.pi * (3 - np.sqrt(5))
    along = (2 * np.arange(dwells) + 1) / dwells - 1
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    unit = np.stack(np.broadcast_arrays(x[:, None], y[:, None], along), -1)
    return unit.reshape(-1, 3) * REGIONS["target"][1]


def dose_points(count: int) -> Array:
    """`[4 count, 3]`, uniform in each region in turn, and the same on every call."""
    random = np.random.default_rng(0)
    directions = random.normal(size=(len(REGIONS), count, 3))
    radii = np.cbrt(random.random((len(REGIONS), count, 1)))
    ball = directions * radii / np.linalg.norm(directions, axis=-1, keepdims=True)
    centres, half_axes = np.array(list(REGIONS.values())).transpose(1, 0, 2)[:, :, None]
    return (centres + half_axes * ball).reshape(-1, 3)


def dose_rates(sources: Array, points: Array) -> Array:
    """`[sources, points]`: the inverse square of the distance, level inside the source."""
    from scipy.spatial.distance import cdist

    squares = cdist(sources, points, "sqeuclidean")
    return 1 / np.maximum(squares, _SOURCE_RADIUS**2)
