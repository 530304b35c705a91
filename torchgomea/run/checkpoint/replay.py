"""Bringing a search that has just started to where a checkpoint's stood."""

import zlib
from typing import Any

import torch

from torchgomea.base.host import to_host
from torchgomea.run.driver import SearchDriver
from torchgomea.run.open_requests import OpenRequest, fingerprint
from torchgomea.search.algorithm import PaidFor
from torchgomea.search.requests import Answer, Points
from torchgomea.search.solutions import Solutions

Section = dict[str, Any]


def replay(driver: SearchDriver, contents: Section) -> bool:
    """From the working state. Says whether the search asked again for just what the log answers."""
    working = contents["working"]
    if working["search"] is not None:
        load(driver, working, contents["setup"]["device"])
    if not all(_meets_again(driver, entry) for entry in working["answers"]):
        return False
    own = (entry for entry in contents["pending"] if not entry["is_stray"])
    return all(asks_for(driver, entry["request"]) for entry in own)


def load(driver: SearchDriver, working: Section, device_type: str) -> None:
    task = driver.task
    driver.search.load(working["search"], task.device)
    task.tolerance.load(working["tolerance"], task.device)
    if device_type == task.device.type:
        task.generator.set_state(working["generator"])
    else:
        task.generator.manual_seed(zlib.crc32(to_host(working["generator"]).data))
    driver.take_snapshot()


def rebuild(driver: SearchDriver, contents: Section) -> None:
    """From the permanent layer alone."""
    task, best, evaluations = driver.task, contents["best"], contents["progress"]["settled"]

    def solutions(state: Section) -> Solutions:
        (loaded := Solutions.none()).load(state, task.device)
        return loaded

    if contents["tolerance"] is not None:
        task.tolerance.load(contents["tolerance"], task.device)
    if driver.search.known is not None and contents["known"] is not None:
        driver.search.known.load(contents["known"], task.device)
    paid = PaidFor(
        evaluations,
        best and solutions({"x": best["x"], "scores": best}),
        list(map(solutions, contents["archives"])),
        {name: list(map(solutions, own)) for name, own in contents["populations"].items()},
    )
    driver.rebuild(paid)


def reopen(driver: SearchDriver, contents: Section, *, replayed: bool) -> None:
    """Restore the counts and the pending requests.

    What the search has not asked for again is a stray. One of terms is only counted.
    """
    task, progress = driver.task, contents["progress"]
    waiting, driver.open, driver.requests = driver.awaited, {}, progress["requests"]
    for entry in contents["pending"]:
        id, x = entry["id"], entry["x"]
        if waiting is not None and replayed and not entry["is_stray"]:
            own, waiting = OpenRequest(id, waiting.request), None
            driver.awaited = own
        elif x is not None and not entry["has_terms"]:
            own = OpenRequest(id, Points(x.to(task.device)), is_stray=True)
        else:
            continue
        driver.open[id] = own
        own.handed, own.overtaken = entry.get("handed", 0), entry.get("overtaken", 0)
        for start, piece in entry["pieces"].items():
            own.add(start, _on(task.device, piece))
    if waiting is not None:
        id = driver.requests = driver.requests - replayed  # a replayed one had the last id
        driver.open[id] = driver.awaited = OpenRequest(id, waiting.request)
        driver.requests = id + 1
    driver.settled = progress["settled"] + (progress["pending"] - driver.pending)


def _meets_again(driver: SearchDriver, entry: Section) -> bool:
    if "spares" in entry:
        rows = [spare.request.x for spare in driver.add_spares(entry["spares"][0])]  # type: ignore[attr-defined]
        return not rows or fingerprint(Points(torch.cat(rows))) == entry["spares"]
    if "x" in entry:
        x, *answer = _on(driver.task.device, [entry["x"], *entry["answer"]])
        driver.add_stray(x, answer, replayed=True)
    elif (asked := asks_for(driver, entry["request"])) is not None:
        driver.answer(asked.id, answer_of(driver, asked, entry), replayed=True)
    else:
        return False
    return True


def asks_for(driver: SearchDriver, wanted: list[Any]) -> OpenRequest | None:
    asked = driver.next_request()
    return asked if asked and asked.fingerprint == list(map(int, wanted)) else None


def answer_of(driver: SearchDriver, asked: OpenRequest, entry: Section) -> Answer:
    if entry["answer"] is None:  # it was too large to keep
        return asked.request.evaluate(driver.task.problem)
    return _on(driver.task.device, entry["answer"])


def _on(device: torch.device, answer: Answer) -> Answer:
    return [table.to(device, copy=True) for table in answer]
