"""Rays in batches of thousands, whose table against the front is too large to leave to the host."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.memory import numbers_at_once
from torchgomea.hybrid.front.rays import Rays
from torchgomea.search.task import Task

_PAIRS_AT_ONCE = 1 << 17  # a table of so many rays times points stays in a CPU's cache


@dataclass
class DeviceRays(Rays):
    device: torch.device

    def nearest(
        self, front: Array, below: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        offsets = to_device((front - self.origin).T, self.device)
        weights = to_device(1 / self.directions, self.device)
        if below is not None:
            values, axes, bounds = (to_device(part, self.device) for part in (front.T, *below))
        found, step = [], max(1, numbers_at_once(self.device, _PAIRS_AT_ONCE) // len(front))
        for start in range(0, len(weights), step):
            some = slice(start, start + step)
            lengths = _lengths(offsets, weights[some])
            if below is not None:
                lengths.masked_fill_(values[axes[some]] >= bounds[some, None], torch.inf)
            least, points = lengths.min(1)
            found.append(torch.stack([points.double(), least]))  # together, for one read-back
        nearest = to_host(torch.cat(found, 1))
        return nearest[0].astype(int), nearest[1]


def placed(rays: Rays, task: Task) -> Rays:
    """The same rays, measured on the device if the run's batches have grown."""
    return rays if task.batch_size == 1 else DeviceRays(rays.origin, rays.directions, task.device)


def _lengths(offsets: Tensor, weights: Tensor) -> Tensor:
    lengths = weights[:, :1] * offsets[0]
    for axis in range(1, len(offsets)):
        torch.maximum(lengths, weights[:, axis, None] * offsets[axis], out=lengths)
    return lengths
