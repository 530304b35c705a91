"""Normal distributions in which each variable depends on a few parents, found greedily."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.sampling.gaussians import Gaussians, estimate
from torchgomea.sampling.membership import Membership

MAX_PARENTS = 5  # Bosman 2010, section 8.3


@dataclass(kw_only=True)
class Networks(Gaussians):
    """Here `root` is triangular only with parents first, so its inverse is kept beside it."""

    inverse: Tensor  # [clusters, sets, k, k]; a row gives one variable's standardised residual

    def standardise(self, values: Tensor, membership: Membership) -> Tensor:
        scaled = Gaussians(self.mean, self.deviation).standardise(values, membership)
        return membership.transform(self.inverse, scaled)


def estimate_networks(selection: Tensor) -> Networks:
    """The fit to `[clusters, s, sets, k]`, with the arcs that the BIC supports."""
    marginal = estimate(selection, diagonal=True)
    centred = selection - marginal.mean.unsqueeze(1)
    unit = centred.div_(marginal.deviation.unsqueeze(1)).nan_to_num_(0, 0, 0).transpose(1, 2)
    samples, unit = selection.shape[1], unit.double()
    correlation = (unit.mT @ unit).div_(samples)
    correlation.diagonal(dim1=-2, dim2=-1).fill_(1)
    graph = _Graphs(to_host(correlation.flatten(0, 1)), samples)
    while graph.add_best_arcs():
        pass
    inverse = to_device(graph.whitening(), selection.device).view_as(correlation)
    root = torch.linalg.inv_ex(inverse).inverse
    return Networks(
        marginal.mean, marginal.deviation, root.to(selection), inverse=inverse.to(selection)
    )


class _Graphs:
    """Acyclic graphs that grow side by side, one for each `[k, k]` correlation matrix.

    Tables are indexed `[graph, child, other]`, and their moments are given the child's parents.
    """

    # A residual variance below this is rounding, and the parents determine the variable.
    _EXPLAINED = 1e-12

    def __init__(self, correlation: Array, samples: int) -> None:
        count, k, _ = correlation.shape
        # A regression needs more samples than coefficients, or it leaves no residual.
        self._most = max(0, min(MAX_PARENTS, samples - 3))
        # An arc pays if -(N/2) ln(1 - r²) > ln(N)/2, for the partial correlation r.
        self._threshold = 1 - samples ** (-1 / samples)
        self._correlation = correlation
        self._covariance, self._variance = correlation.copy(), np.ones_like(correlation)
        self._gain = np.square(correlation) * (self._most > 0)  # r², or 0 if the child is full
        # Whether an arc from the other would close no cycle.
        self._allowed = np.tile(~np.eye(k, dtype=bool), (count, 1, 1))
        self._parent_count = np.zeros((count, k), int)
        self._parents = np.zeros((count, k, self._most), int)
        # Every variable's covariance with the child's parents, once those are made orthonormal.
        self._basis = np.zeros((count, k, self._most, k))
        self._gain *= self._allowed

    def add_best_arcs(self) -> bool:
        """Add the best arc to every graph that has one worth adding; false if none has."""
        count, k, _ = self._gain.shape
        child, parent = np.divmod(self._gain.reshape(count, -1).argmax(1), k)
        graph = np.flatnonzero(self._gain[np.arange(count), child, parent] > self._threshold)
        if not len(graph):
            return False
        child, parent = child[graph], parent[graph]
        self._condition(graph, child, parent)
        self._forbid_cycles(graph, child, parent)
        return True

    def whitening(self) -> Array:
        """`[graphs, k, k]`: each row is a variable less its regression, over what that leaves."""
        count, k, most = self._parents.shape
        used = np.arange(most) < self._parent_count[..., None]
        factor = np.take_along_axis(self._basis, self._parents[:, :, None], -1) * used[:, :, None]
        factor += np.eye(most) * ~used[..., None]
        own = self._basis.diagonal(axis1=1, axis2=3).swapaxes(1, 2)
        weights = np.linalg.solve(factor, own[..., None])[..., 0]
        rows = np.tile(np.eye(k), (count, 1, 1))
        graph, child, slot = used.nonzero()
        rows[graph, child, self._parents[graph, child, slot]] = -weights[graph, child, slot]
        residual = self._variance.diagonal(axis1=1, axis2=2).clip(self._EXPLAINED)
        return rows / np.sqrt(residual)[..., None]

    def _condition(self, graph: Array, child: Array, parent: Array) -> None:
        """One step of Gram-Schmidt on each child's parents, and the child's new gains."""
        each, at = np.arange(len(graph)), (graph, child)
        basis, variance = self._basis[at], self._variance[at]
        new = self._correlation[graph, parent] - (basis[each, :, parent][:, None] @ basis)[:, 0]
        new /= np.sqrt(variance[each, parent])[:, None]
        slot = self._parent_count[at]
        self._basis[graph, child, slot], self._parents[graph, child, slot] = new, parent
        self._parent_count[at] = slot + 1
        covariance = self._covariance[at] = self._covariance[at] - new[each, child, None] * new
        variance = self._variance[at] = variance - np.square(new)
        variance[variance <= self._EXPLAINED] = np.inf
        open_ = self._allowed[at] & (slot + 1 < self._most)[:, None]
        self._gain[at] = np.square(covariance) / (variance * variance[each, child, None]) * open_

    def _forbid_cycles(self, graph: Array, child: Array, parent: Array) -> None:
        """The parent and its ancestors may take no arc from the child or its descendants."""
        which, ancestor = (~self._allowed[graph, :, parent]).nonzero()
        at, outside = (graph[which], ancestor), self._allowed[graph, child][which]
        self._allowed[at] &= outside
        self._gain[at] *= outside
