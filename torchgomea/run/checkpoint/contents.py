"""What a checkpoint holds, and how a run resumes. See docs/contributing/checkpoint-format.md."""

import warnings
import zlib
from collections.abc import Callable
from copy import copy
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.host import to_host
from torchgomea.problem.advice import warn
from torchgomea.problem.problem import Problem
from torchgomea.run.checkpoint import file as checkpoint_file
from torchgomea.run.checkpoint.identity import (
    completed,
    decode,
    describe_problem,
    encode,
    is_algorithm,
    is_reordered,
    same,
    spell,
)
from torchgomea.run.checkpoint.verification import Sample, disagreement
from torchgomea.run.driver import SearchDriver
from torchgomea.run.incumbents import Incumbents
from torchgomea.run.journal import Journal, fingerprint, matches
from torchgomea.run.record import Record
from torchgomea.run.start import StartConditions
from torchgomea.run.state import RunState
from torchgomea.search.requests import Answer
from torchgomea.search.scores import Scores

_DTYPES = {"torch.float32": torch.float32, "torch.float64": torch.float64}
_NOT_IN_THE_FIRST_RELEASE = {"noisy": False, "equalities": [], "kinds": [], "reductions": []}


def save(run: RunState, path: Path, *, asked: bool = False) -> None:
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
        "journal": {
            "search": journal.search,
            "generator": journal.generator,
            "tolerance": journal.tolerance,
            "answers": journal.answers,
            "unfinished": journal.unfinished,
            "asked": fingerprint(driver.request) if asked and driver.request else None,
        },
        "best": best and {"x": best.x.to("cpu", copy=True), **best.scores.state()},
        "elite": driver.elite.state(),
        "progress": {
            "settled": driver.settled,
            "pending": driver.pending,
            "unconfirmed": driver.unconfirmed,
            "carried": driver.carried is not None,
            "seconds": run.seconds,
            "history": run.history.columns,
            "reference": None if reference is None else torch.from_numpy(reference),
            "targets": run.targets.goals,
            "targets_due": run.targets.due,
            "stall": run.stall.state(),
            "divergence": run.divergence.state(),
        },
    }
    if run.record is not None:
        contents["record"] = run.record.state()
    checkpoint_file.write(path, contents)


class Checkpoint:
    """A file that has been read, and found to belong to the problem."""

    def __init__(self, path: Path, problem: Problem) -> None:
        self._path, self._contents = path, checkpoint_file.read(path)
        described = _NOT_IN_THE_FIRST_RELEASE | self._contents["problem"]
        if described["equalities"]:
            problem = problem._signed or problem
            if problem.equality_tolerance is None and described["equalities"][1] is not None:
                problem = copy(problem)  # its points were ranked by that
                problem.equality_tolerance = described["equalities"][1]
                warn(
                    f"checkpoint {path} goes on with its equality_tolerance of "
                    f"{problem.equality_tolerance:g}; to meet equalities to rounding, start a new "
                    "run from its result"
                )
        self.problem = problem  # in the form that the saved run saw
        self._description = describe_problem(problem)
        given = dict(self._description)
        if is_reordered(described.pop("names", []), given.pop("names")):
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
        batch_size = saved.get("batch_size", 1)  # nothing grew before there was this setting
        if given.batch_size not in (None, batch_size):
            raise self._refusal(f"a run with batch_size {batch_size}, not {given.batch_size}")
        if given.x0 is not None and not same(saved["x0"], given.x0):
            raise self._refusal("a run with another x0")
        f0 = saved.get("f0")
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
            saved.get("memory"),
            resumed=True,
        )

    @property
    def asked(self) -> bool:
        """Whether an `Optimizer` had handed out points, and was waiting for their values."""
        return self._contents["journal"]["asked"] is not None

    def restore(self, run: RunState) -> bool:
        """Bring a run begun on `conditions` to where the saved one stood; false if only near it."""
        driver, progress, best = run.driver, self._contents["progress"], self._contents["best"]
        driver.journal = Journal(self._description)
        if "elite" in self._contents:
            driver.elite.load(self._contents["elite"], driver.task.device)
        self._restore_record(run)
        replayed = self._replay(driver)
        if not replayed and run.record is not None and "record" in self._contents:
            run.record.keep_pieces(self._contents["record"])
        if not replayed:
            warnings.warn(
                f"checkpoint {self._path} does not replay exactly here (another device, machine or "
                "release): the search goes on from its last saved generation, and keeps its best",
                stacklevel=3,
            )
        if best is not None and (progress["carried"] or not replayed):
            scores = Scores(best["f"])
            scores.load(best, driver.task.device)
            driver.carried = Incumbents(best["x"].to(driver.task.device), scores)
        driver.settled = progress["settled"] + (0 if replayed else progress["pending"])
        driver.unconfirmed = progress["unconfirmed"]
        run.began -= progress["seconds"]
        run.history.columns = progress["history"]
        run.stall.load(progress["stall"], torch.device("cpu"))
        run.divergence.load(progress.get("divergence", {}), torch.device("cpu"))
        if progress["reference"] is not None and run.gauge.given is None:
            run.gauge.chosen = to_host(progress["reference"])
        if progress["targets"] == run.targets.goals:
            run.targets.due = progress["targets_due"]
        return replayed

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
        return Sample(x, saved, lambda now: columns(task.score(now)))

    def _restore_record(self, run: RunState) -> None:
        driver, progress = run.driver, self._contents["progress"]
        if (saved := self._contents.get("record")) is not None:
            driver.record = Record(driver.task)
            driver.record.load(saved)
        elif run.record is not None and progress["settled"]:
            warnings.warn(
                f"checkpoint {self._path} is of a run without record=True: the points of its first "
                f"{progress['settled']:,.0f} evaluations are not in the record",
                stacklevel=4,
            )

    def _replay(self, driver: SearchDriver) -> bool:
        """Whether the search asked again for just what the log answers."""
        journal, task = self._contents["journal"], driver.task
        if journal["search"] is None:
            return True
        driver.search.load(journal["search"], task.device)
        task.tolerance.load(journal.get("tolerance") or {}, task.device)
        if self._contents["setup"]["device"] == task.device.type:
            task.generator.set_state(journal["generator"])
        else:
            task.generator.manual_seed(zlib.crc32(to_host(journal["generator"]).data))
        for entry in journal["answers"]:
            if not _asks_for(driver, entry["request"]):
                return False
            if (answer := entry["answer"]) is None:  # it was too large to keep
                assert driver.request is not None
                answer = driver.request.evaluate(driver.task.problem)
            driver.answer([table.to(task.device) for table in answer], replayed=True)
        if (entry := journal["unfinished"]) is not None:
            if not _asks_for(driver, entry["request"]):
                return False
            for start, answer in entry["pieces"].items():
                driver.add_piece(start, [table.to(task.device) for table in answer])
        return not self.asked or _asks_for(driver, journal["asked"])

    def _changed(self, how: str) -> ValueError:
        error = self._refusal(f"another function ({how})")
        if (best := self._contents["best"]) is not None:
            error.x = self.problem._in_search_units()._decode(best["x"])  # type: ignore[attr-defined]
            error.add_note("To start from its best points, give this exception's `x` as x0.")
        return error

    def _refusal(self, origin: str) -> ValueError:
        return checkpoint_file.refusal(self._path, f"is of {origin}")


def _asks_for(driver: SearchDriver, saved: list[Any]) -> bool:
    request = driver.next_request()
    return request is not None and matches(request, saved)
