"""The guard's runs, in processes that have imported the library of one commit."""

import multiprocessing
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

ROOT = Path(__file__).parents[2]
_UNSOLVED = 2  # times what it has spent: the cost of a run that misses its target


@dataclass(frozen=True)
class Cost:
    evaluations: float
    seconds: float  # of the processor, which another run beside it hardly changes
    solved: bool


@contextmanager
def workers(count: int, commit: str | None = None) -> Iterator[ProcessPoolExecutor]:
    """With the library of a commit, or else of the working tree."""
    os.environ |= {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")}
    with TemporaryDirectory() as folder:
        if commit is not None:
            command = ["git", "archive", commit, "torchgomea", "problems"]
            with tarfile.open(fileobj=BytesIO(subprocess.check_output(command, cwd=ROOT))) as tree:
                tree.extractall(folder, filter="data")
        spawn, library = multiprocessing.get_context("spawn"), Path(folder if commit else ROOT)
        pool = ProcessPoolExecutor(count, spawn, _start, (library,))
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def _start(library: Path) -> None:
    sys.path[:0] = [str(library), str(library / "problems")]
    import torchgomea

    assert Path(torchgomea.__file__).is_relative_to(library)
    for name in ("valley", "weights", "black DTLZ2"):  # first calls are slow
        run(name, 0)


def run(name: str, seed: int, without: str | None = None) -> Cost:
    from experiments.guard.suite import TRIALS
    from experiments.guard.switches import switched_off

    problem = TRIALS[name].build()
    with switched_off(without):
        began = process_time()
        result = TRIALS[name].solve(problem, seed)
        seconds = process_time() - began
    factor = 1 if result.stop == "target" else _UNSOLVED
    return Cost(factor * result.evaluations, factor * seconds, factor == 1)
