"""Normal noise for wide waves, copied in runs from random places of a table.

That is several times faster than drawing it. Each number is still normal and, but for a chance of
one in the table's length, independent of those that other solutions get for the same variable.
"""

from functools import cache
from math import prod

import torch
from torch import Tensor

# The table stays in a core's cache, and its tails reach beyond four deviations.
_TABLE, _RUN = 1 << 16, 256


def copied_noise(shape: tuple[int, ...], generator: torch.Generator, dtype: torch.dtype) -> Tensor:
    count, device = prod(shape), generator.device
    starts = torch.randint(_TABLE, (-(-count // _RUN),), generator=generator, device=device)
    return _runs(device, dtype).index_select(0, starts).view(-1)[:count].view(shape)


@cache
def _runs(device: torch.device, dtype: torch.dtype) -> Tensor:
    """`[table, run]`, overlapping views of the normal quantiles in a fixed, random cycle."""
    order = torch.randperm(_TABLE, generator=torch.Generator().manual_seed(0), device="cpu")
    table = torch.special.ndtri((order.double() + 0.5) / _TABLE)
    return torch.cat([table, table[: _RUN - 1]]).to(device, dtype).unfold(0, _RUN, 1)
