"""A slice's own Hessian, with the border held, as a first guess at that of the whole."""

from collections.abc import Callable
from math import inf

import numpy as np
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.descent.newton.descent import NewtonDescent
from torchgomea.descent.sources import DerivativeSource
from torchgomea.search.requests import Steps

_LEAST_BEND = 1e-6  # of the mean one: a flat variable must not run off
_DAMPINGS = (0, *10.0 ** np.arange(-4, 4))


class Curvature:
    def __init__(self, source: DerivativeSource) -> None:
        self._task, self._newton = source.task, NewtonDescent(source, lambda *_: None)

    def cost(self, x: Tensor) -> Steps[float]:
        """Of one factorisation near `[1, dim]`, in gradients. Kinks rule it out."""
        newton = self._newton
        if not (newton.suits(self._task) and (yield from newton.open(x))):
            return inf
        return newton.cost if newton.method is newton.trust_region else inf

    def bends(self, x: Tensor) -> Steps[Array]:
        """Take the Hessian at `[1, dim]`, and return the sizes of its diagonal."""
        program, units = self._newton.program, to_host(self._task.widths_at(x)).astype(float)
        point = yield from program.evaluate(to_host(x)[0].astype(float))
        yield from program.differentiate(point, np.zeros(0), exact=False)
        bends, units[units == 0] = np.nan_to_num(abs(program.system.bends), posinf=0), 1
        self._bends = np.maximum(bends, _LEAST_BEND * (np.mean(bends * units**2) or 1) / units**2)
        return self._bends

    def inverse(self, interior: Array, is_free: Array) -> Callable[[Tensor], Tensor]:
        """For vectors of the `interior` variables. Those that are not free have the diagonal."""
        system, bends, scale = self._newton.program.system, self._bends, np.zeros(self._task.dim)
        scale[interior] = is_free / np.sqrt(bends[interior])
        is_convex = any(system.factorise(own * bends, np.zeros(0), scale) for own in _DAMPINGS)
        diagonal = ~(is_free & is_convex) / bends[interior]

        def times(vector: Tensor) -> Tensor:
            right = np.zeros(len(bends))
            right[interior] = to_host(vector)
            solved = system.solve(right, refined=False)[interior] if is_convex else 0
            return to_device(solved + diagonal * right[interior], vector.device, vector.dtype)

        return times
