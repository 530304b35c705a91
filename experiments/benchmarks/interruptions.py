"""Kill a checkpointed run at random moments, and compare each resumed run with an unbroken one."""

import hashlib
import multiprocessing
import random
import signal
import time
from multiprocessing.synchronize import Event
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from experiments.harness import Measures, build_problem, timed_run

# Default algorithm -> problem, variables, and evaluations that last about a second.
ALGORITHMS = {"RV-GOMEA": ("rosenbrock", 100, 10_000), "MO-RV-GOMEA": ("zdt3", 100, 5_000)}


def digest(result: Any) -> str:
    """Equal only for bit-identical results."""
    arrays = b"".join(part.cpu().numpy().tobytes() for part in (result.x, result.f))
    return hashlib.sha256(arrays + repr(result.evaluations).encode()).hexdigest()[:16]


def kill_and_resume(*, seed: int, device: str, algorithm: str, kills: int) -> Measures:
    # New processes, forked from a server that has imported torch but never used a device.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    moments = random.Random(seed)
    counts = dict.fromkeys(("killed", "resumed", "identical"), 0)
    unbroken, _ = _run(algorithm, seed, device, None)
    with TemporaryDirectory() as folder:
        _, seconds = _run(algorithm, seed, device, Path(folder, "timing.pt"))
        for trial in range(kills):
            path, started = Path(folder, f"{trial}.pt"), context.Event()
            child = context.Process(target=_run, args=(algorithm, seed, device, path, started))
            child.start()
            started.wait(60)
            time.sleep(moments.uniform(0, 0.9 * seconds))
            child.kill()
            child.join()
            counts["killed"] += child.exitcode == -signal.SIGKILL
            counts["resumed"] += path.exists()
            counts["identical"] += _run(algorithm, seed, device, path)[0] == unbroken
    return counts


def _run(
    algorithm: str, seed: int, device: str, checkpoint: Path | None, started: Event | None = None
) -> tuple[str, float]:
    name, dim, evaluations = ALGORITHMS[algorithm]
    problem = build_problem(name, dim)
    settings = {"seed": seed, "device": device, "max_evals": evaluations}
    if started is not None:
        started.set()
    # Saving this often, some kills land in the middle of a save.
    result, seconds = timed_run(problem, checkpoint=checkpoint, checkpoint_seconds=0.02, **settings)
    return digest(result), seconds
