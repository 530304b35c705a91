"""Two processes with `distributed=True` against one, to the same target."""

import multiprocessing
import os
import socket
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import torchgomea as tg
import torchgomea_problems as built_in
from experiments.benchmarks.hybrid_runs import warm_up
from experiments.harness import Case, Measures, Options, publish, read_options, run_cases, table
from experiments.harness.solving import peak_megabytes
from experiments.problems import black_box_problems as black
from experiments.problems import coupled_problems as coupled
from experiments.problems import held_out_problems as unseen

_SOLVED, _NEAR = {"target": 1e-8}, {"target_igd": 0.005}
Goal = dict[str, Any] | int  # a number is the evaluations of a run on one process, to be matched
PROBLEMS: dict[str, tuple[Callable[[], tg.Problem], Goal]] = {
    "Springs, 150 by 150": (lambda: coupled.springs(150), _SOLVED),
    "Springs, 500 by 500": (lambda: coupled.springs(500), _SOLVED),
    "Chain of pairs, 400,000": (lambda: coupled.chain_of_pairs(400_000), _SOLVED),
    "Denoising, 512 by 512": (lambda: coupled.denoising(512), 60),
    r"Spikes, 20,000 \*": (lambda: unseen.spikes(20_000), 60),
    r"Spikes, 400,000 \*": (lambda: unseen.spikes(400_000), 60),
    r"Truss, 200,000 \*": (lambda: unseen.truss(200_000), 60),
    "Rastrigin, 40,000": (lambda: built_in.rastrigin(40_000), _SOLVED),
    "Rastrigin's grid, 150 by 150": (lambda: coupled.rastrigin_grid(150), _SOLVED),
    r"Schwefel, 20,000 \*": (lambda: unseen.schwefel(20_000), 500),
    r"Spin glass, 20,000 \*": (lambda: unseen.spin_glass(20_000), 1_500),
    "Black rotated Rastrigin of 5": (lambda: black.moved(black.rastrigin, 5), _SOLVED),
    "Black ZDT4 of 10": (lambda: built_in.zdt4(10).black_box(), _NEAR),
    "Gray ZDT1 of 20,000, inside": (lambda: built_in.zdt1(20_000, optimum=0.35), _NEAR),
    "Denoising's front, 128 by 128": (lambda: coupled.denoising_front(128), 5_000),
}


def _goal(name: str, device: str) -> dict[str, Any]:
    make, goal = PROBLEMS[name]
    if isinstance(goal, dict):
        return goal
    result = tg.minimize(make(), max_evals=goal, seed=0, device=device)
    if result.f.ndim == 0:
        return {"target": float(result.f + 1e-6 * result.f.abs())}
    corner = (1.1 * result.f.amax(0)).tolist()
    return {"target_hv": tg.hypervolume(result.f, corner), "reference": corner}


def _solve(name: str, place: dict[str, str], keywords: dict[str, Any]) -> Measures:
    os.environ.update(place)
    shared = {"distributed": place["WORLD_SIZE"] != "1", "device": keywords["device"]}
    warm_up(keywords["device"])
    tg.minimize(built_in.sphere(2), max_evals=10, **shared)  # the processes meet
    problem, before = PROBLEMS[name][0](), peak_megabytes()
    result = tg.minimize(problem, **keywords | shared)
    return {
        "seconds": result.seconds,
        "solved": result.stop == "target",
        "added_mb": peak_megabytes() - before,
        "sent_mb": result.history.get("bytes_sent", [0])[-1] / 1e6,
    }


def solve(*, seed: int, device: str, name: str, processes: int, max_seconds: float) -> Measures:
    """With the memory of the process that takes most."""
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(1, context) as pool:  # so that its memory does not count
        keywords = pool.submit(_goal, name, device).result()
    keywords |= {"seed": seed, "device": device, "max_seconds": max_seconds}
    with socket.create_server(("127.0.0.1", 0)) as free:
        meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1])}
    meeting["WORLD_SIZE"] = str(processes)
    with ProcessPoolExecutor(processes, context) as pool:
        places = (meeting | {"RANK": str(r), "LOCAL_RANK": str(r)} for r in range(processes))
        futures = [pool.submit(_solve, name, place, keywords) for place in places]
        runs = [future.result() for future in futures]
    return runs[0] | {"added_mb": max(run["added_mb"] for run in runs)}


def cases(options: Options) -> Iterator[Case]:
    for name in PROBLEMS:
        for count in (1, 2):
            settings = {"name": name, "processes": count, "max_seconds": options.seconds(20, 120)}
            yield Case(name, count, "ours", solve, settings, options.pick(5, 30))


def main() -> None:
    options = read_options("processes", __doc__)
    results, rows = run_cases(cases(options), options), []
    for name in PROBLEMS:
        one, two = (results.of(name, count, "ours") for count in (1, 2))
        seconds, memory = ([one.median(key), two.median(key)] for key in ("seconds", "added_mb"))
        ratios = seconds[0] / seconds[1], memory[1] / memory[0]
        rows.append([name, *seconds, ratios[0], *memory, ratios[1], two.median("sent_mb")])
    header = ["Problem", "One", "Two", "Speed-up", "Added MB, one", "Two", "Share", "MB sent"]
    publish(options, table("Seconds to the target", header, rows))


if __name__ == "__main__":
    main()
