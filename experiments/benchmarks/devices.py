"""Time to a target on the CPU and on a GPU, with the batches that suit each.

`python -m tests.devices.counts` counts calls, read-backs and copies without a GPU.
"""

import sys
from collections.abc import Iterator

import torch

import torchgomea as tg
from experiments.benchmarks.host_time import host_share
from experiments.harness import (
    Case,
    Measures,
    Options,
    Results,
    build_problem,
    publish,
    read_options,
    run_cases,
    solve,
    table,
)

GPU_ROWS = 4_096  # the default `batch_size` there
# The problem, its size, and whether it is a black box.
PROBLEMS = [
    ("zdt1", 30, True),
    ("zdt1", 1_000, True),
    ("rosenbrock", 40, True),
    ("sphere", 100_000, False),
    ("rosenbrock", 1_000, False),
    ("zdt1", 100_000, False),
]
SIDES = {"CPU": 1, "CPU, large batches": GPU_ROWS, "GPU, small batches": 1, "GPU": GPU_ROWS}
METHODS = ("default", "GOMEA")
PROFILED_EVALUATIONS = {1: 60_000, GPU_ROWS: 600_000}  # each some hundreds of calls
NO_GPU = "Torch finds no GPU here, so only the CPU's columns are measured."


def solve_on(*, device: str, on: str, **settings: object) -> Measures:
    """Each case names its own device."""
    return solve(device=on, **settings)


def profile(*, seed: int, device: str, method: str, batch_size: int) -> Measures:
    problem = build_problem("zdt1", 30, black_box=True)
    algorithm = tg.Hybrid() if method == "default" else tg.MORVGOMEA()

    def run() -> None:
        budget = PROFILED_EVALUATIONS[batch_size]
        tg.minimize(
            problem, algorithm, max_evals=budget, batch_size=batch_size, seed=seed, progress=False
        )

    run()  # so that lazy imports do not count
    return {"percent": 100 * host_share(run)}


def label(name: str, black: bool) -> str:
    return f"{'black' if black else 'gray'} {name}"


def race_cases(options: Options, gpu: str | None) -> Iterator[Case]:
    for name, dim, black in PROBLEMS:
        settings = {"problem": name, "dim": dim, "black_box": black}
        settings |= {"target_igd": 5e-3} if name == "zdt1" else {"target": 1e-10}
        settings["max_seconds"] = options.seconds(20, 600)
        for method in METHODS:
            algorithm = tg.Hybrid() if method == "default" else None
            for side, rows in SIDES.items():
                if on := ("cpu" if side.startswith("CPU") else gpu):
                    own = settings | {"algorithm": algorithm, "on": on, "batch_size": rows}
                    yield Case(
                        label(name, black),
                        dim,
                        f"{method} on {side}",
                        solve_on,
                        own,
                        options.pick(1, 5),
                    )


def host_cases() -> Iterator[Case]:
    for method in METHODS:
        for rows in PROFILED_EVALUATIONS:
            yield Case(
                "host share", rows, method, profile, {"method": method, "batch_size": rows}, 5
            )


def race_table(results: Results, note: str) -> str:
    rows = []
    for name, dim, black in PROBLEMS:
        for method in METHODS:
            runs = [results.of(label(name, black), dim, f"{method} on {side}") for side in SIDES]
            if any(runs):
                seconds = [own.median("seconds") for own in runs]
                rows.append([label(name, black), dim, method, *seconds, seconds[0] / seconds[-1]])
    header = ["Problem", "Variables", "Algorithm", *SIDES, "CPU / GPU"]
    return table("Seconds to a value of 1e-10, or an IGD of 0.005", header, rows, note)


def host_table(results: Results) -> str:
    rows = [
        [case.method, case.size, runs.median("percent")]
        for case, runs in results.items()
        if case.measure is profile and runs
    ]
    note = "Of a profiled run on the CPU. A GPU speeds up only the rest."
    return table("Host work on black ZDT1 of 30", ["Algorithm", "`batch_size`", "%"], rows, note)


def main() -> None:
    options, gpu = read_options("devices", __doc__), None
    if torch.cuda.is_available():
        gpu = options.device = "cuda" if options.device == "cpu" else options.device
    else:
        options.device = "cpu"
        print(NO_GPU, file=sys.stderr)
    results = run_cases([*race_cases(options, gpu), *host_cases()], options)
    note = f"`batch_size` is 1 for small batches and {GPU_ROWS:,} for large ones, a GPU's default."
    publish(options, race_table(results, note if gpu else f"{note} {NO_GPU}"), host_table(results))


if __name__ == "__main__":
    main()
