"""Format 1's log has answers without their points, which only the search that asked can tell.

Members ask as they did, but take their turns by other weights. So each logged generation is given
to one member after another, until one asks for what the log answers.
"""

from collections.abc import Callable, Iterator
from typing import Any

import torch

from torchgomea.algorithms.noise import Assessed
from torchgomea.algorithms.pair import Pair
from torchgomea.algorithms.scheduler import Scheduler
from torchgomea.descent.newton.descent import NewtonDescent
from torchgomea.hybrid.portfolio import Portfolio
from torchgomea.run.checkpoint.format1.fronts import breed_as_then
from torchgomea.run.checkpoint.format1.states import renamed
from torchgomea.run.checkpoint.replay import Section, answer_of, asks_for, load
from torchgomea.run.checkpoint.saving import of_search
from torchgomea.run.driver import SearchDriver
from torchgomea.run.journal import Journal

_MOST_IDLE = 2  # generations on end that ask for nothing


class _Unhurried(Scheduler):
    """Ends no turn by itself, since the log says where they ended."""

    is_over = False


def with_points(old: Section, start: Callable[[], SearchDriver]) -> Section:
    """Today's sections for the `journal`. With "lost", the rest of it could not be followed."""
    journal, driver = old["journal"], _fresh(start)
    log = [*journal["answers"], *filter(None, [journal["unfinished"]])]
    if journal["asked"] is not None and journal["unfinished"] is None:
        log.append({"request": journal["asked"], "pieces": {}})
    if journal["search"] is not None:
        state = renamed(journal["search"], driver.search, driver.task)
        load(driver, journal | {"search": state, "tolerance": {}}, old["setup"]["device"])
    while log and not driver.open and (step := _follow(driver, log, start, _MOST_IDLE)):
        driver, log = step
    asked = []
    if journal["asked"]:  # an id of -1 says that the points can no longer be told
        own = None if log else driver.awaited
        asked = [(-1 if own is None else own.id, row) for row in range(int(journal["asked"][0]))]
        if own is not None:
            own.handed = len(asked)
    sections: dict[str, Any] = of_search(driver, asked) | {"lost": bool(log)}
    has_newton = isinstance(driver.search, Portfolio) and NewtonDescent.suits(driver.task)
    if has_newton or breed_as_then(_inner(driver)):
        sections["working"]["version"] = 1  # its members were others, so it is rebuilt
    progress, record = old["progress"] | {"requests": driver.requests}, old["record"]
    if log and record is not None:
        pieces = [piece for _, piece in sorted(record["pieces"].items())]
        rows = {
            n: torch.cat([t, *(piece[n] for piece in pieces)]) for n, t in record["rows"].items()
        }
        record = record | {"rows": rows}
    if log and journal["asked"]:
        sections["pending"] = []
    return old | sections | {"progress": progress, "record": record}


def _follow(
    before: SearchDriver, log: list[Section], start: Callable[[], SearchDriver], idle: int
) -> tuple[SearchDriver, list[Section]] | None:
    """A copy that has made one more logged generation, and the rest of the log."""
    idlers, farthest = [], None
    for driver in _turns(before, start):
        driver.begin()
        if not driver.open:
            idlers.append(driver)
            continue
        rest = _answer(driver, log)
        if not rest or not driver.open:
            return driver, rest
        farthest = (driver, rest) if len(rest) < len(log) else farthest
    followed = (_follow(driver, log, start, idle - 1) for driver in idlers * bool(idle))
    return next(filter(None, followed), farthest)


def _answer(driver: SearchDriver, log: list[Section]) -> list[Section]:
    """Until the generation ends or strays. Returns the rest of the log."""
    for done, entry in enumerate(log):
        if not driver.open or (asked := asks_for(driver, entry["request"])) is None:
            return log[done:]
        for row, piece in entry.get("pieces", {}).items():
            driver.add_piece(asked.id, row, [table.to(driver.task.device) for table in piece])
        if "answer" in entry:
            driver.answer(asked.id, answer_of(driver, asked, entry))
    return []


def _turns(before: SearchDriver, start: Callable[[], SearchDriver]) -> Iterator[SearchDriver]:
    """Copies in which the turn goes on, or has passed to each member."""
    search = _inner(first := _copy(before, start))
    if not isinstance(search, Portfolio | Pair) or (
        isinstance(search, Portfolio) and not search.board.is_open
    ):
        yield first
        return
    for name in [None] * bool(search.scheduler.member) + [*search.scheduler.names]:
        search = _inner(driver := _copy(before, start))
        if name is None or _give_turn(search, name):
            search.scheduler.__class__ = _Unhurried
            driver.take_snapshot()
            yield driver


def _give_turn(search: Portfolio | Pair, name: str) -> bool:
    """Says whether that member can take it."""
    scheduler = search.scheduler
    if isinstance(search, Pair):
        scheduler.choose({name: 1})
        return not search.searches[scheduler.names.index(name)].converged
    if scheduler.member is not None:
        scheduler.settle(search.board.gain(scheduler.member))
    search.begin_turn({name: 1})
    return search.members[name].weight(1) is not None


def _inner(driver: SearchDriver) -> Any:
    return driver.search.search if isinstance(driver.search, Assessed) else driver.search


def _copy(before: SearchDriver, start: Callable[[], SearchDriver]) -> SearchDriver:
    task, driver = before.task, _fresh(start)
    working = {"search": before.search.state(), "tolerance": task.tolerance.state()}
    load(driver, working | {"generator": task.generator.get_state()}, task.device.type)
    driver.elite.load(before.elite.state(), task.device)
    driver.requests = before.requests
    return driver


def _fresh(start: Callable[[], SearchDriver]) -> SearchDriver:
    (driver := start()).journal = Journal({})
    breed_as_then(_inner(driver))
    return driver
