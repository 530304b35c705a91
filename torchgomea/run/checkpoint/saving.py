"""What a checkpoint holds. See docs/contributing/checkpoint-format.md."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import torch

from torchgomea.run.checkpoint import file as checkpoint_file
from torchgomea.run.checkpoint.identity import encode
from torchgomea.run.driver import SearchDriver
from torchgomea.run.incumbents import Incumbents
from torchgomea.run.journal import on_host
from torchgomea.run.open_requests import OpenRequest, Place
from torchgomea.run.state import RunState
from torchgomea.search.requests import Gradients, Points


def save(run: RunState, path: Path, *, asked: Sequence[Place] = ()) -> None:
    """`asked` has the places of the points that an `Optimizer` last handed out."""
    driver, conditions, journal = run.driver, run.driver.conditions, run.driver.journal
    assert journal is not None
    best, reference = driver.best(), run.gauge.chosen
    contents = {
        "problem": journal.problem,
        "setup": {
            "algorithm": encode(conditions.algorithm),
            "seed": conditions.seed,
            "dtype": str(conditions.dtype),
            "x0": conditions.x0,
            "f0": conditions.f0,
            "partial": conditions.partial,
            "workers": conditions.workers,
            "batch_size": conditions.batch_size,
            "memory": conditions.memory,
            "device": driver.task.device.type,
        },
        "progress": {
            "settled": driver.settled,
            "pending": driver.pending,
            "requests": driver.requests,
            "unconfirmed": driver.unconfirmed,
            "seconds": run.seconds,
            "history": run.history.columns,
            "reference": None if reference is None else torch.from_numpy(reference),
            "targets": run.targets.goals,
            "targets_due": run.targets.due,
            "stall": run.stall.state(),
            "divergence": run.divergence.state(),
        },
        "view": run.discovery.state(),
        "best": _points(best),
        "carried": _points(driver.carried),
        "record": run.record and run.record.state(),
        **of_search(driver, asked),
    }
    checkpoint_file.write(path, contents)


def of_search(driver: SearchDriver, asked: Sequence[Place]) -> dict[str, Any]:
    """The sections that the search's answers have made. They share their tensors in the file."""
    journal, known = driver.journal, driver.search.known
    assert journal is not None
    # A replay makes the newest request again. If that is all, and untouched, it needs no entry.
    last = driver.open.get(driver.requests - 1) if len(driver.open) == 1 else None
    is_implied = last is not None and not (last.pieces or last.handed or last.is_stray)
    pending = [] if is_implied else [_pending(each) for each in driver.open.values()]
    return {
        "elite": driver.elite.state(),
        "tolerance": driver.task.tolerance.state(),
        "known": known and known.state(),
        "pending": pending,
        "asked": [list(place) for place in asked],
        **solutions_in(journal.search),
        "working": {
            "version": driver.search.version,
            "search": journal.search,
            "generator": journal.generator,
            "tolerance": journal.tolerance,
            "answers": journal.answers,
        },
    }


def solutions_in(state: Any) -> dict[str, Any]:
    """The populations of a search's state, by member, and its archives."""
    populations: dict[str, list[Any]] = {}
    archives = []
    for path, solutions in _find("solutions", state, ()):
        if "populations" in path:
            member = path[path.index("members") + 1] if "members" in path else ""
            populations.setdefault(member, []).append(solutions)
        elif "archive" in path:
            archives.append(solutions)
    return {"populations": populations, "archives": archives}


def _points(points: Incumbents | None) -> dict[str, Any] | None:
    if points is None:
        return None
    return {"x": points.x.to("cpu", copy=True), **points.scores.state()}


def _pending(each: OpenRequest) -> dict[str, Any]:
    request = each.request
    return {
        "id": each.id,
        "request": each.fingerprint,
        "x": on_host([request.x])[0] if isinstance(request, Points | Gradients) else None,
        "has_terms": request.answers_terms,
        "is_stray": each.is_stray,
        "handed": each.handed,
        "overtaken": each.overtaken,
        "pieces": {start: on_host(piece) for start, piece in each.pieces.items()},
    }


def _find(key: str, state: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    parts = (
        state.items()
        if isinstance(state, dict)
        else enumerate(state)
        if isinstance(state, list)
        else ()
    )
    for name, part in parts:
        if name == key and part is not None:
            yield path, part
        else:
            yield from _find(key, part, (*path, name))
