"""Moving between tensors with a row per cluster and tensors with a row per solution."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device_together, to_host


class Membership:
    """One cluster that holds every solution, for which broadcasting does all the work."""

    labels: Tensor | None = None  # [n], each solution's cluster

    def of_rows(self, rows: Tensor) -> "Membership":
        return self

    def spread(self, values: Tensor) -> Tensor:
        """`[clusters, ...]` as something that broadcasts to `[n, ...]`."""
        return values

    def total(self, values: Tensor) -> Tensor:
        """`[n, ...]` summed to `[clusters, ...]`."""
        return values.sum(0, keepdim=True)

    def transform(self, matrices: Tensor, vectors: Tensor) -> Tensor:
        """`[n, w, k]` vectors, each multiplied by its cluster's matrix of `[clusters, w, k, k]`."""
        return (vectors.transpose(0, 1) @ matrices[0].mT).transpose(0, 1).contiguous()


class Clusters(Membership):
    """Clusters of any sizes."""

    labels: Tensor

    def __init__(self, labels: Array, count: int, device: torch.device, dtype: torch.dtype) -> None:
        belongs = labels == np.arange(count)[:, None]
        seat = belongs.cumsum(1)[labels, np.arange(len(labels))] - 1
        seated = np.zeros((count, seat.max() + 1), int)
        seated[labels, seat] = np.arange(len(labels))
        # `_seat` of [n] is a solution's place in its cluster, and `_seated` the inverse.
        self.labels, self._seat, self._seated, belonging = to_device_together(
            [labels, seat, seated, belongs], device
        )
        self._belongs = belonging.to(dtype)  # [clusters, n]

    def of_rows(self, rows: Tensor) -> "Clusters":
        belongs = self._belongs
        return Clusters(to_host(self.labels[rows]), len(belongs), belongs.device, belongs.dtype)

    def spread(self, values: Tensor) -> Tensor:
        return values.index_select(0, self.labels)

    def total(self, values: Tensor) -> Tensor:
        return (self._belongs @ values.flatten(1)).unflatten(1, values.shape[1:])

    def transform(self, matrices: Tensor, vectors: Tensor) -> Tensor:
        # Padding the clusters to one size spares a copy of the matrices for every solution.
        products = vectors[self._seated].transpose(1, 2) @ matrices.mT
        return products.transpose(1, 2)[self.labels, self._seat]
