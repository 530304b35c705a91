"""How a black box's front was bred when format 1 was written. Only that finds its points again."""

from torch import Tensor

from torchgomea.hybrid.front.board import FrontBoard
from torchgomea.hybrid.front.breeding import Breeding
from torchgomea.hybrid.front.device_rays import placed
from torchgomea.hybrid.portfolio import Portfolio


class _Board(FrontBoard):
    rows_per_call = 0.25


class _Breeding(Breeding):
    def _families(self, count: int) -> list[Tensor]:
        archive, random = self.board.archive, self.task.host_random()
        rays = placed(self.board.frame.rays(archive.front, count, random), self.task)
        parents = archive.points(rays.nearest(archive.front)[0])
        return [parents, *archive.points(random.integers(len(archive), size=2 * count)).chunk(2)]


def breed_as_then(search: object) -> bool:
    """Says whether the search breeds at all."""
    if not isinstance(search, Portfolio) or "breeding" not in search.members:
        return False
    search.board.__class__, search.members["breeding"].__class__ = _Board, _Breeding
    return True
