"""Checking that a checkpoint is of this run, and resuming from it."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.host import to_host
from torchgomea.problem.problem import Problem
from torchgomea.run.checkpoint import file as checkpoint_file
from torchgomea.run.checkpoint.format1.log import with_points
from torchgomea.run.checkpoint.format1.sections import as_it_was, migrated
from torchgomea.run.checkpoint.identity import (
    completed,
    decode,
    describe_problem,
    is_algorithm,
    is_reordered,
    same,
    spell,
)
from torchgomea.run.checkpoint.replay import rebuild, reopen, replay
from torchgomea.run.checkpoint.verification import Sample, disagreement
from torchgomea.run.driver import SearchDriver
from torchgomea.run.incumbents import Incumbents
from torchgomea.run.journal import Journal
from torchgomea.run.open_requests import Place
from torchgomea.run.record import Record
from torchgomea.run.start import StartConditions
from torchgomea.run.state import RunState
from torchgomea.search.requests import Answer
from torchgomea.search.scores import Scores

_DTYPES = {"torch.float32": torch.float32, "torch.float64": torch.float64}


class Checkpoint:
    """A file that has been read, and found to belong to the problem."""

    def __init__(self, path: Path, problem: Problem) -> None:
        self._path, self._contents = path, checkpoint_file.read(path)
        if self._contents["version"] == 1:
            self._contents = migrated(self._contents)
        described = dict(self._contents["problem"])
        problem = as_it_was(problem, described)
        self.problem = problem  # in the form that the saved run saw
        self._description = describe_problem(problem)
        given = dict(self._description)
        if is_reordered(described["names"], given.pop("names")):
            raise self._changed("the same names in another order")
        data = given.pop("data")
        for name, value in given.items():
            if (saved := described[name]) != value:
                summed = name in ("bounds", "terms", "kinds", "reductions")
                detail = f"its {name} differ" if summed else f"{name} {saved!r}, not {value!r}"
                raise self._refusal(f"another problem ({detail})")
        if described.get("data", data) != data:
            raise self._changed("terms with other data")

    def conditions(self, given: StartConditions) -> StartConditions:
        """The saved settings. What the caller has given too must agree with them."""
        saved = self._contents["setup"]
        algorithm, dtype = given.algorithm, _DTYPES[saved["dtype"]]
        if algorithm is None:
            try:
                algorithm = decode(saved["algorithm"])
            except (LookupError, TypeError):
                raise ValueError(
                    f"checkpoint {self._path} is of {spell(saved['algorithm'])}, which this "
                    "release does not have: pass that algorithm, or upgrade torchgomea"
                ) from None
        else:
            algorithm = completed(algorithm, saved["algorithm"])
            if not is_algorithm(saved["algorithm"], algorithm):
                raise self._refusal(f"another algorithm, {spell(saved['algorithm'])}")
        if given.seed not in (None, saved["seed"]):
            raise self._refusal(f"a run with seed {saved['seed']}, not {given.seed}")
        if given.dtype not in (None, dtype):
            raise self._refusal(f"a run with dtype {dtype}, not {given.dtype}")
        batch_size = saved["batch_size"]
        if given.batch_size not in (None, batch_size):
            raise self._refusal(f"a run with batch_size {batch_size}, not {given.batch_size}")
        if given.x0 is not None and not same(saved["x0"], given.x0):
            raise self._refusal("a run with another x0")
        f0 = saved["f0"]
        if given.f0 is not None and not same(tuple(f0 or ()), tuple(given.f0)):
            raise self._refusal("a run with another f0")
        if saved["partial"] and not given.partial and self._contents["problem"]["terms"]:
            raise ValueError(
                f"checkpoint {self._path} is of a run with partial evaluations, which ask and tell "
                "cannot make: resume it with minimize"
            )
        return StartConditions(
            algorithm,
            saved["seed"],
            dtype,
            saved["x0"],
            saved["partial"],
            saved["workers"],
            f0,
            batch_size,
            saved["memory"],
            resumed=True,
        )

    def restore(self, run: RunState) -> list[Place]:
        """Bring a run begun on `conditions` to where the saved one stood.

        Returns the places of the points that an `Optimizer` last handed out.
        """
        driver, device = run.driver, run.driver.task.device
        if self._contents["version"] == 1:
            self._contents = with_points(
                self._contents, partial(SearchDriver, self.problem, driver.conditions, device)
            )
        contents = _with_asked(self._contents)
        progress = contents["progress"]
        if not (has_its_view := run.discovery.resume(contents.get("view"))):
            contents = _without_view(contents, driver.task.problem)
        driver.journal = Journal(self._description)
        driver.elite.load(contents["elite"], device)
        self._restore_record(run)
        if contents["working"]["version"] != driver.search.version or not has_its_view:
            rebuild(driver, contents)
            replayed = False
        elif not (replayed := replay(driver, contents) and not contents.get("lost")):
            warnings.warn(
                f"checkpoint {self._path} does not replay exactly here (another device, machine or "
                "release): the search goes on from its last saved generation, and keeps its best",
                stacklevel=3,
            )
        reopen(driver, contents, replayed=replayed)
        if (best := contents["carried" if replayed else "best"]) is not None:
            scores = Scores(best["f"])
            scores.load(best, device)
            driver.carried = Incumbents(best["x"].to(device), scores)
        driver.unconfirmed = progress["unconfirmed"]
        run.began -= progress["seconds"]
        run.history.columns = progress["history"]
        run.stall.load(progress["stall"], torch.device("cpu"))
        run.divergence.load(progress["divergence"], torch.device("cpu"))
        if progress["reference"] is not None and run.gauge.given is None:
            run.gauge.chosen = to_host(progress["reference"])
        if progress["targets"] == run.targets.goals:
            run.targets.due = progress["targets_due"]
        return [(id, row) for id, row in contents["asked"]]

    def verify(self, run: RunState, evaluate: Callable[[Tensor], Answer]) -> None:
        """Refuse a function that no longer gives the saved values."""
        sample = self._sample(run.driver)
        if sample and (values := disagreement(run.driver.task, sample, evaluate)):
            raise self._changed("it gave {:.9g} where this one gives {:.9g}".format(*values))

    def _sample(self, driver: SearchDriver) -> Sample | None:
        task, best = driver.task, self._contents["best"]
        if batches := driver.elite.samples():
            x, *outputs = map(torch.cat, zip(*batches, strict=True))
            return Sample(x, torch.cat(outputs, 1), lambda answer: torch.cat(answer, 1))
        if best is None or self._contents["progress"]["unconfirmed"]:
            return None  # running sums prove nothing, and the closing evaluation replaces them

        def columns(scores: Scores) -> Tensor:
            violation = [] if scores.violation is None else [scores.violation[:, None]]
            return torch.cat([scores.f, *violation], 1).to(task.device)

        saved = columns(Scores(best["f"], best["violation"])[:1])
        x = best["x"][:1].to(task.device)
        return Sample(x, saved, lambda now: columns(task.score_as_given(now)))

    def _restore_record(self, run: RunState) -> None:
        driver, progress = run.driver, self._contents["progress"]
        if (saved := self._contents["record"]) is not None:
            driver.record = Record(driver.task)
            driver.record.load(saved)
        elif run.record is not None and progress["settled"]:
            warnings.warn(
                f"checkpoint {self._path} is of a run without record=True: the points of its first "
                f"{progress['settled']:,.0f} evaluations are not in the record",
                stacklevel=4,
            )

    def _changed(self, how: str) -> ValueError:
        error = self._refusal(f"another function ({how})")
        if (best := self._contents["best"]) is not None:
            error.x = self.problem._in_search_units()._decode(best["x"])  # type: ignore[attr-defined]
            error.add_note("To start from its best points, give this exception's `x` as x0.")
        return error

    def _refusal(self, origin: str) -> ValueError:
        return checkpoint_file.refusal(self._path, f"is of {origin}")


def _with_asked(contents: dict[str, Any]) -> dict[str, Any]:
    """An `Optimizer` that had no `ask(n)` marked the one request that it had handed out."""
    if "asked" in contents:
        return contents
    pending = [own | {"handed": own["request"][0] * own["asked"]} for own in contents["pending"]]
    asked = [(own["id"], row) for own in pending for row in range(own["handed"])]
    return contents | {"pending": pending, "asked": asked}


def _without_view(contents: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """For a search that sees other terms, or none: what the saved one held of them is no use."""
    order = contents["view"]["order"]

    def reordered(piece: Answer) -> Answer:
        given = [g if order is None else g[:, order.argsort()] for g in piece[1:]]
        return [piece[0], *map(problem._in_own_order, given)]

    pending = [
        each | {"pieces": {start: reordered(piece) for start, piece in each["pieces"].items()}}
        for each in contents["pending"]
        if not each["has_terms"]
    ]
    if contents["view"]["terms"] is None:
        return contents | {"pending": pending}
    lost: dict[str, Any] = {"populations": {}, "archives": [], "known": None, "tolerance": None}
    return contents | lost | {"pending": pending}
