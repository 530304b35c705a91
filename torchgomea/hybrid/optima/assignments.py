"""Which whole numbers to try next. Each try costs a descent, so a model of those so far chooses."""

import numpy as np
import scipy
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.search.scores import INFEASIBLE
from torchgomea.search.task import Task

_CANDIDATES, _KEPT = 200, 300
_MORE = 0.6  # the chance that a candidate changes one number more
_BAD = 0.75  # losses above this quantile count as that, since only the good ones matter
_JITTER = 1e-3


class Assignments(Stateful):
    saved = ("tried", "losses")

    def __init__(self, task: Task) -> None:
        assert task.real is not None
        self._task, self._whole = task, (~task.real).nonzero()[:, 0]
        self._labels = np.zeros(len(self._whole), int)
        if task.labels is not None:
            self._labels = to_host(task.labels[self._whole]).astype(int)
        self.tried, self.losses = np.empty((0, len(self._whole))), np.empty(0)

    def note(self, x: Tensor, loss: float) -> None:
        """The `[1, dim]` end of a descent."""
        self.tried = np.r_[self.tried, self._of(x)][-_KEPT:]
        self.losses = np.r_[self.losses, loss][-_KEPT:]

    def switched(self, x: Tensor, random: np.random.Generator) -> Tensor:
        """`[n, dim]` points with a few whole numbers up or down by one, or with other labels."""
        task, count = self._task, len(self._whole)
        assert task.kinds is not None
        grains = to_host(task.kinds.grain(x[:, self._whole], self._whole))
        new = to_host(x[:, self._whole]).copy()
        lower, upper = (to_host(side[self._whole]) for side in (task.lower, task.upper))
        for own, grain, now in zip(new, grains, self._of(x), strict=True):
            sizes = random.geometric(1 - _MORE, (_CANDIDATES, 1))
            is_changed = random.random((_CANDIDATES, count)).argsort(1) < sizes
            steps = is_changed * random.choice([-1, 1], is_changed.shape)
            steps[(own + steps * grain < lower) | (own + steps * grain > upper)] *= -1
            if self._labels.any():
                others = np.floor(random.random(steps.shape) * self._labels) + lower + 0.5
                steps = np.where(self._labels, is_changed * (others - now), steps)
            own += grain * steps[self._promise(now + steps).argmin()]
        return x.index_copy(1, self._whole, to_device(new, x.device))

    def _of(self, x: Tensor) -> Array:
        return to_host(self._task.problem._decode(x)[:, self._whole]).astype(float)

    def _distances(self, some: Array) -> Array:
        """To those that were tried. Any two labels are as far apart as neighbouring numbers."""
        cdist, is_label = scipy.spatial.distance.cdist, self._labels > 0
        steps: Array = cdist(some[:, ~is_label], self.tried[:, ~is_label], "cityblock")
        return steps + (some[:, None, is_label] != self.tried[:, is_label]).sum(2)

    def _promise(self, candidates: Array) -> Array:
        """A Gaussian process's mean less its deviation; inf for those that were tried."""
        is_known = self.losses < INFEASIBLE
        if not len(self.tried):
            return np.zeros(len(candidates))
        among, to = self._distances(self.tried), self._distances(candidates)
        bad = np.quantile(self.losses[is_known], _BAD) if is_known.any() else 0
        values, length = self.losses.clip(max=bad) - bad, len(self._whole)
        kernel, near = np.exp(-among / length) + _JITTER * np.eye(len(among)), np.exp(-to / length)
        solved = np.linalg.solve(kernel, np.c_[values, near.T]).T
        weights, scale = solved[1:], values @ solved[0] / len(values)
        promise = weights @ values - np.sqrt(scale * (1 - (weights * near).sum(1)).clip(0))
        return np.where(to.min(1) == 0, np.inf, promise)
