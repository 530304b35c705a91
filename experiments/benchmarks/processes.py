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
from experiments.problems import black_box_problems as black
from experiments.problems import coupled_problems as coupled

_SOLVED, _NEAR = {"target": 1e-8}, {"target_igd": 0.005}
PROBLEMS: dict[str, tuple[Callable[[], tg.Problem], dict[str, float]]] = {
    "Springs, 150 by 150": (lambda: coupled.springs(150), _SOLVED),
    "Rastrigin's grid, 150 by 150": (lambda: coupled.rastrigin_grid(150), _SOLVED),
    "Black rotated Rastrigin of 5": (lambda: black.moved(black.rastrigin, 5), _SOLVED),
    "Black ZDT4 of 10": (lambda: built_in.zdt4(10).black_box(), _NEAR),
    "Gray ZDT1 of 20,000, inside": (lambda: built_in.zdt1(20_000, optimum=0.35), _NEAR),
}


def _solve(name: str, place: dict[str, str], keywords: dict[str, Any]) -> Measures:
    os.environ.update(place)
    keywords["distributed"] = place["WORLD_SIZE"] != "1"
    warm_up(keywords["device"])
    tg.minimize(built_in.sphere(2), max_evals=10, **keywords)  # the processes meet
    make, goal = PROBLEMS[name]
    result = tg.minimize(make(), **goal, **keywords)
    return {
        "seconds": result.seconds,
        "solved": result.stop == "target",
        "megabytes": result.history.get("bytes_sent", [0])[-1] / 1e6,
    }


def solve(*, seed: int, device: str, name: str, processes: int, max_seconds: float) -> Measures:
    keywords = {"seed": seed, "device": device, "max_seconds": max_seconds}
    with socket.create_server(("127.0.0.1", 0)) as free:
        meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1])}
    meeting["WORLD_SIZE"] = str(processes)
    with ProcessPoolExecutor(processes, multiprocessing.get_context("fork")) as pool:
        places = (meeting | {"RANK": str(r), "LOCAL_RANK": str(r)} for r in range(processes))
        futures = [pool.submit(_solve, name, place, keywords) for place in places]
        return futures[0].result()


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
        seconds = one.median("seconds"), two.median("seconds")
        rows.append([name, *seconds, seconds[0] / seconds[1], two.median("megabytes")])
    header = ["Problem", "One", "Two", "Speed-up", "Megabytes sent"]
    publish(options, table("Seconds to the target", header, rows))


if __name__ == "__main__":
    main()
