"""The frame that turns a sum with minimum 0 into two objectives with a straight front."""

from math import inf
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea import GrayBox, Terms
from torchgomea_problems._fronts import along_curve
from torchgomea_problems._parts import Array, blocks, first_and_rest, value


def linear_front_problem(name: str, dim: int, distance: Terms, init: tuple[Any, Any]) -> GrayBox:
    """Minimise x0 and 1 - x0 + `distance`, with x0 in [0, 1] and no other bounds."""
    return GrayBox(
        [blocks(0, 1, value), distance],
        dim,
        combine=_objectives,
        objectives=2,
        lower=first_and_rest(dim, 0, -inf),
        upper=first_and_rest(dim, 1, inf),
        init=init,
        front=_front,
        name=name,
    )


def _objectives(x0: Tensor, distance: Tensor) -> Tensor:
    return torch.stack([x0, 1 - x0 + distance], -1)


def _front() -> Array:
    u = along_curve()
    return np.stack([u, 1 - u], -1)
