"""The best point between the waves of a generation, where a wave may make it worse."""

import torch
from torch import Tensor

from torchgomea.base.indexing import Index, put_columns
from torchgomea.linkage.waves import Wave
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions


class Trail:
    """For one objective without constraints.

    Copying the best row after each wave would cost more than a narrow wave, and asking whether to
    would read back. So this notes what each wave overwrites in that row, and undoes it on demand.
    """

    def __init__(self, solutions: Solutions) -> None:
        self._solutions = solutions
        self._row: Tensor  # [1], which once had the lowest value
        self._lowest: list[Tensor] = []  # each [1], up to that wave
        self._overwritten: list[tuple[Index, Tensor]] = []
        self._closed: Solutions | None = None

    @property
    def scores(self) -> Scores | None:
        """The `[1]` scores of the point, if there is one."""
        if self._lowest:
            return Scores(self._lowest[-1].unsqueeze(0))
        return None if self._closed is None else self._closed.scores

    def note(self, wave: Wave) -> None:
        """Call this before the wave changes the solutions."""
        lowest, row = self._solutions.scores.f.min(0)
        if self._lowest:
            row = torch.where(lowest < self._lowest[-1], row, self._row)
            lowest = torch.minimum(lowest, self._lowest[-1])
        self._row = row
        self._lowest.append(lowest)
        self._overwritten.append((wave.variables, wave.select(self._solutions.x, row[None])))

    def point(self) -> Solutions:
        """The point of `scores` as one row, without its terms."""
        if self._closed is not None:
            return self._closed
        x = self._solutions.x.index_select(0, self._row)
        since = int(torch.cat(self._lowest).argmin())
        for variables, values in reversed(self._overwritten[since:]):
            put_columns(x, variables, values.view(1, -1))
        return Solutions(x, Scores(self._lowest[-1].unsqueeze(0)))

    def close(self) -> None:
        """Copy the point if the solutions have lost it. They may then change in any way."""
        if self._lowest and self._lowest[-1] < self._solutions.scores.f.min():
            self._closed = self.point()
        self._lowest, self._overwritten = [], []
