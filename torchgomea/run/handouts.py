"""The points that an `Optimizer` has handed out, and finding them again when they are told."""

import numpy as np
import scipy
import torch
from torch import Tensor

from torchgomea.base.host import to_device, to_host
from torchgomea.run.driver import SearchDriver
from torchgomea.run.open_requests import OpenRequest, Place, assemble
from torchgomea.search.requests import Answer, Gradients, Points

_ROUNDING = 2e-7  # a point that has passed through float32 is still the one that was asked for


class Handouts:
    """`latest` has the places of the last `ask`'s points that have not been told."""

    def __init__(self, driver: SearchDriver, latest: list[Place]) -> None:
        self._driver, self.latest = driver, latest

    def ask(self, count: int | None) -> Tensor:
        """In search units. Those that the search waits for come first."""
        driver = self._driver
        if (awaited := driver.next_request()) is None and (count or not driver.open):
            raise RuntimeError("the search has converged and has no more points: see result()")
        if awaited is not None and isinstance(awaited.request, Gradients):
            raise ValueError(
                'ask and tell carry no gradients: give the algorithm gradients="finite-difference"'
            )
        self.latest = self._batch() if count is None else self._new(count)
        return self._points(self.latest)

    def tell(self, x: Tensor | None, answer: Answer) -> None:
        """`x` is in the user's units, on the CPU. Without it, the points are the `latest`."""
        driver, task, awaited = self._driver, self._driver.task, self._driver.awaited
        places: list[Place | None] = list(self.latest) if x is None else self._find(x)
        told = set(places)
        self.latest = [place for place in self.latest if place not in told]
        if awaited and places == [(awaited.id, row) for row in range(len(awaited.request))]:
            driver.answer(awaited.id, answer)
            return
        unasked, touched = [], {}
        for row, place in enumerate(places):
            if place is None:
                unasked.append(row)
            elif place[0] in driver.open:
                driver.add_piece(*place, [table[row : row + 1] for table in answer])
                touched[place[0]] = driver.open[place[0]]
            else:  # its checkpoint could not tell the point
                driver.settled += 1
        for each in touched.values():
            if not each.missing:
                driver.answer(each.id, assemble(each.pieces, each.request))
        if x is not None and unasked:
            coding, rows = task.problem._coding, to_device(np.array(unasked), task.device)
            points = (x if coding is None else coding.encode(x)).to(task.lower)[rows]
            driver.add_stray(task.clip(points), [table[rows] for table in answer])
        driver.give_up_if_overtaken()

    def _batch(self) -> list[Place]:
        """What is missing of the awaited request, unless the last `ask` is still a request."""
        driver = self._driver
        latest = driver.open.get(self.latest[0][0]) if self.latest else None
        fresh = (each for each in driver.open.values() if each.handed < len(each.request))
        is_batch = latest is not None and latest.missing == len(self.latest)
        asked = latest if is_batch else next(fresh, driver.awaited or driver.oldest)
        assert asked is not None
        asked.handed = len(asked.request)
        return _missing(asked)

    def _new(self, count: int) -> list[Place]:
        places: list[Place] = []
        for each in self._driver.open.values():
            if each.handed < len(each.request) and len(places) < count:
                own = [place for place in _missing(each) if place[1] >= each.handed]
                places += (own := own[: count - len(places)])
                each.handed = own[-1][1] + 1 if own else len(each.request)
        for spare in self._driver.add_spares(count - len(places)):
            spare.handed = 1
            places.append((spare.id, 0))
        return places

    def _points(self, places: list[Place]) -> Tensor:
        rows: dict[int, list[int]] = {}
        for id, row in places:
            rows.setdefault(id, []).append(row)
        tables = []
        for id, own in rows.items():
            request = self._driver.open[id].request
            assert isinstance(request, Points)
            x = request.x
            tables.append(x if len(own) == len(x) else x[to_device(np.array(own), x.device)])
        return torch.cat(tables)

    def _find(self, x: Tensor) -> list[Place | None]:
        """For each point, the nearest of those that are out, if rounding is all the difference."""
        driver = self._driver
        out = [p for each in driver.open.values() for p in _missing(each) if p[1] < each.handed]
        if not out:
            return [None] * len(x)
        points = to_host(driver.task.problem._decode(self._points(out))).astype(float)
        widths = np.abs(points).max(0) + 1e-300
        # Equal points are told one after another.
        distances = scipy.spatial.distance.cdist(to_host(x) / widths, points / widths, "chebyshev")
        places: list[Place | None] = []
        for own, point in zip(distances, to_host(x), strict=True):
            nearest = own.argmin()
            gaps = np.abs(point - points[nearest])
            if is_same := own[nearest] < np.inf and (gaps <= _ROUNDING * np.abs(point)).all():
                distances[:, nearest] = np.inf
            places.append(out[nearest] if is_same else None)
        return places


def _missing(asked: OpenRequest) -> list[Place]:
    gaps = asked.gaps(len(asked.request))
    return [(asked.id, row) for gap in gaps for row in range(gap.start, gap.stop)]
