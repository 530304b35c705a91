"""Several objectives on black boxes, beside pymoo and EvoX, with equally many points for all."""

from collections.abc import Iterator

import torchgomea as tg
from experiments.benchmarks.front_runs import REFERENCE, at_equal_time, thinned_to_igd
from experiments.harness import (
    Case,
    Options,
    Results,
    at_least,
    least,
    publish,
    read_options,
    run_cases,
    table,
)
from experiments.wrappers.multi_objective import run_to_igd

OURS = {"the default": tg.Hybrid(), "MORVGOMEA": tg.MORVGOMEA()}
POINTS = {2: 150, 3: 91, 5: 210, 10: 275, 15: 135}  # the peers', by the number of objectives
# Problem, size and objectives -> an IGD that so many points can reach.
RACES = {
    **{(name, dim, 2): 5e-3 for name in ("zdt1", "zdt3", "zdt1 inside") for dim in (30, 100)},
    ("zdt1", 1_000, 2): 5e-3,
    ("dtlz2", 12, 3): 0.06,
    ("dtlz2", 19, 10): 0.5,
}
# Problem, size and objectives -> the seconds for all. Thinning was tuned on none of the WFGs.
EQUAL_TIME = {
    **{(name, 12, 3): 4 for name in ("dtlz1", "dtlz2", "dtlz3", "dtlz4", "dtlz7")},
    **{("dtlz2", objectives + 9, objectives): 8 for objectives in (5, 10, 15)},
    ("wfg4", 24, 3): 4,
    ("wfg6", 24, 3): 4,
    ("wfg4", 28, 5): 8,
}
PEER = "pymoo NSGA-III"
Shape = tuple[str, int, int]


def label(shape: Shape) -> str:
    return shape[0] + f" m={shape[2]}" * (shape[2] > 2)


def _settings(shape: Shape, max_seconds: float) -> dict[str, object]:
    (problem, _, inside), dim, objectives = shape[0].partition(" "), *shape[1:]
    keywords = {"objectives": objectives} if objectives > 2 else {"optimum": 0.35} if inside else {}
    return {"problem": problem, "dim": dim, "keywords": keywords, "max_seconds": max_seconds}


def peers_for(objectives: int) -> list[str]:
    if objectives == 2:
        return ["pymoo NSGA-II", "EvoX NSGA-II", "EvoX NSGA-II compiled"]
    # EvoX 1.4's RVEA does not compile under torch 2.13, and its NSGA-III is far slower on a CPU.
    return [PEER, "EvoX RVEA"]


def cases(options: Options) -> Iterator[Case]:
    seeds = options.pick(5, 30)
    for shape, igd in RACES.items():
        (_, dim, objectives), is_large = shape, shape[1] >= 1_000
        shared = _settings(shape, options.seconds(60 if is_large else 15, 3600))
        shared["target_igd"] = igd
        for method, algorithm in OURS.items():
            own = shared | {"algorithm": algorithm, "points": POINTS[objectives]}
            yield Case(label(shape), dim, method, thinned_to_igd, own, seeds)
        for peer in peers_for(objectives):
            runs = options.pick(1, 30) if is_large else seeds  # these take their whole minute
            yield Case(label(shape), dim, peer, run_to_igd, shared | {"peer": peer}, runs)
    for shape, seconds in EQUAL_TIME.items():
        shared = _settings(shape, options.seconds(seconds, 60)) | {"points": POINTS[shape[2]]}
        for name, method in (OURS | {PEER: PEER}).items():
            settings = shared | {"method": method}
            yield Case(f"timed {label(shape)}", shape[1], name, at_equal_time, settings, seeds)


def race_table(results: Results) -> str:
    rows = []
    for shape, igd in RACES.items():
        name, dim, peers = label(shape), shape[1], peers_for(shape[2])
        runs = {method: results.of(name, dim, method) for method in (*OURS, *peers)}
        times = {method: own.median("seconds") for method, own in runs.items()}
        gains = [least(*map(times.get, peers)) / times[method] for method in OURS]
        spent = " / ".join(str(runs[method].median("evaluations")) for method in (*OURS, peers[1]))
        verdict = at_least(gains[1], 4) if shape[0] in ("zdt3", "dtlz2") else ""
        seconds = [*times.values(), ""][:5]
        rows.append([name, dim, igd, POINTS[shape[2]], *seconds, *gains, verdict, spent])
    header = ["Problem", "Variables", "IGD", "Points", *OURS, "pymoo", "EvoX", "EvoX compiled"]
    header += [*(f"Speed-up, {method}" for method in OURS), "Target", "Evaluations, as before"]
    note = "Speed-ups are over the fastest peer. Checks and EvoX's compilation are not timed."
    return table("Seconds to an IGD", header, rows, note)


def quality_table(results: Results, options: Options) -> str:
    rows, methods = [], (*OURS, PEER)
    for shape, seconds in EQUAL_TIME.items():
        runs = [results.of(f"timed {label(shape)}", shape[1], method) for method in methods]
        figures = [own.median(measure) for measure in ("igd", "hypervolume") for own in runs]
        rows.append([label(shape), POINTS[shape[2]], options.seconds(seconds, 60), *figures])
    columns = [f"{measure}, {method}" for measure in ("IGD", "Hypervolume") for method in methods]
    note = f"Hypervolume is a share of the box up to {REFERENCE} times the front's worst values."
    return table("At equal time", ["Problem", "Points", "Seconds", *columns], rows, note)


def main() -> None:
    options = read_options("fronts", __doc__)
    results = run_cases(cases(options), options)
    publish(options, race_table(results), quality_table(results, options))


if __name__ == "__main__":
    main()
