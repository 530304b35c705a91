"""Experiments 1 to 3 of Ha 2022: improvement metrics, gradient algorithms, distribution methods."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import inf, isnan
from typing import Any

import torchgomea as tg
from experiments.harness import (
    Case,
    Options,
    Results,
    Runs,
    publish,
    read_options,
    run_cases,
    table,
)
from experiments.papers.uhv_figures import DISTRIBUTION_SCORES, METRIC_SCORES
from experiments.papers.uhv_runs import reach_target, solved_median
from experiments.papers.uhv_targets import GAP, POINTS, PROBLEMS, REFERENCE

# The protocol of section 4.2. Figure 4.3 follows problem 0 further.
DIMS, MORE_DIMS = (2, 5, 10, 20, 40, 80), (160, 320)
POPULATIONS = (40, 80, 160, 320, 640, 1280)
LEAST_SOLVED, RUNS = 29, 30

BASE = tg.UHVHybrid(POINTS, REFERENCE, distribution="best-3", paper=True)
ALONE = {
    "uhv-gomea": tg.UHVGOMEA(POINTS, REFERENCE, paper=True),
    "uhv-adam": tg.UHVAdam(POINTS, REFERENCE, paper=True),
}


@dataclass(frozen=True)
class Experiment:
    """One setting of the `BASE` hybrid, varied."""

    title: str
    setting: str
    quick: tuple[str, ...]
    full: tuple[str, ...]
    scores: dict[str, Any]  # the thesis's, of the values that it scores
    tunes: bool = True  # whether each value has its own population, or that of the base

    def methods(self, options: Options) -> dict[str, str]:
        """Each value's name among the cases. All experiments share the runs of the base."""
        base = getattr(BASE, self.setting)
        values = options.pick(self.quick, self.full)
        return {value: "base" if value == base else f"{self.setting}-{value}" for value in values}


_METRICS, _STEPS = tuple(METRIC_SCORES), ("adam", "plain", "line")
_UNSCORED = ("best-10", "best-20", "best-20%", "best-35%", "best-50%")  # section 4.4.1
EXPERIMENTS = (
    Experiment(
        "Experiment 1: improvement metric", "improvement", _METRICS, _METRICS, METRIC_SCORES
    ),
    Experiment("Experiment 2: gradient algorithm", "step", _STEPS, _STEPS, {}, tunes=False),
    Experiment(
        "Experiment 3: distribution method",
        "distribution",
        ("all", "random", "best-1", "best-3"),
        (*DISTRIBUTION_SCORES, *_UNSCORED),
        DISTRIBUTION_SCORES,
    ),
)


def sizes(options: Options) -> dict[str, tuple[int, ...]]:
    """The problems, and their numbers of variables."""
    full = dict.fromkeys(PROBLEMS, DIMS) | {PROBLEMS[0]: DIMS + MORE_DIMS}
    return options.pick(dict.fromkeys(PROBLEMS[2:], (5,)), full)


def cases(options: Options) -> Iterator[Case]:
    algorithms: dict[str, Any] = options.pick({"uhv-gomea": ALONE["uhv-gomea"]}, dict(ALONE))
    for experiment in EXPERIMENTS:
        for value, method in experiment.methods(options).items():
            algorithms[method] = replace(BASE, **{experiment.setting: value})
    sized = {}
    for method, algorithm in algorithms.items():
        if isinstance(algorithm, tg.UHVAdam):
            sized[f"{method}@1"] = algorithm
            continue
        for size in options.pick(POPULATIONS[:1], POPULATIONS):
            sized[f"{method}@{size}"] = replace(algorithm, population=size)
    limits = {"max_evals": options.pick(150_000, 10**7), "max_seconds": options.seconds(60, 7_200)}
    for (problem, dims), (method, algorithm) in product(sizes(options).items(), sized.items()):
        for dim in dims:
            settings = {"problem": problem, "dim": dim, "algorithm": algorithm} | limits
            yield Case(problem, dim, method, reach_target, settings, options.pick(5, RUNS))


def qualifies(runs: Runs) -> bool:
    return bool(runs) and RUNS * sum(runs.values("solved")) >= LEAST_SOLVED * len(runs)


def best_population(by_size: dict[int, Runs]) -> int:
    """The most efficient that qualifies; failing that, the one with the most successes (4.2)."""

    def rank(size: int) -> tuple[float, float]:
        runs, evaluations = by_size[size], solved_median(by_size[size])
        shortfall = 0 if qualifies(runs) else 2 - sum(runs.values("solved")) / max(len(runs), 1)
        return shortfall, inf if isnan(evaluations) else evaluations

    return min(by_size, key=rank)


def scores(chosen: dict[str, list[Runs]]) -> dict[str, float | None]:
    """Eq. 4.1 for one problem, from each method's runs by dimension. None is a disqualification."""
    medians = {
        name: [solved_median(runs) if qualifies(runs) else inf for runs in by_dim]
        for name, by_dim in chosen.items()
    }
    least = [min(column) for column in zip(*medians.values(), strict=True)]
    return {
        name: None if inf in own else sum(a / b for a, b in zip(own, least, strict=True))
        for name, own in medians.items()
    }


def _tuned(
    results: Results, problem: str, dim: int, method: str, tuned_for: str
) -> tuple[int, Runs]:
    """The best population of the method `tuned_for`, and the runs of `method` at it."""
    by_size = {n: results.of(problem, dim, f"{tuned_for}@{n}") for n in (1, *POPULATIONS)}
    size = best_population({n: runs for n, runs in by_size.items() if runs} or by_size)
    return size, results.of(problem, dim, f"{method}@{size}")


def _score(value: float | None) -> str:
    return "DQ" if value is None else f"{value:.2f}"


def tables(experiment: Experiment, results: Results, options: Options) -> Iterator[str]:
    methods, rows, score_rows = experiment.methods(options), [], []
    shown = methods | ({name: name for name in ALONE} if experiment is EXPERIMENTS[0] else {})
    for problem, dims in sizes(options).items():
        number, chosen = PROBLEMS.index(problem), {value: [] for value in shown}
        for dim, (value, method) in product(dims, shown.items()):
            size, runs = _tuned(
                results, problem, dim, method, method if experiment.tunes else "base"
            )
            chosen[value].append(runs)
            if runs:
                rows.append([number, dim, value, size, runs.solved, solved_median(runs)])
        scored = {value: chosen[value] for value in methods if value in experiment.scores}
        if number and scored and all(map(all, scored.values())):
            for value, score in scores(scored).items():
                theirs = experiment.scores[value][number - 1]
                per_dim = [score and score / len(dims), theirs and theirs / len(DIMS)]
                score_rows.append([number, value, *map(_score, per_dim)])
    note = f"The paper form, to a gap of {GAP:g}. Evaluations are medians of the solved runs."
    if not experiment.tunes:
        note += (
            " Populations are those of experiment 1. The thesis also tunes each problem's first "
            "step size and its decay, which stay 0.01 and 0.99 here."
        )
    header = ["Problem", "Variables", "Method", "Population", "Solved", "Evaluations"]
    yield table(experiment.title, header, rows, note)
    if score_rows:
        note = (
            "Eq. 4.1 divided by the number of dimensions, so that 1 is the best. DQ: no population "
            f"solved {LEAST_SOLVED} in {RUNS} runs."
        ) + options.pick(" The thesis has six dimensions and tunes the population.", "")
        header = ["Problem", "Method", "Our score", "The thesis's"]
        yield table(f"{experiment.title}, scores", header, score_rows, note)


def main() -> None:
    options = read_options("uhv_thesis", __doc__)
    results = run_cases(cases(options), options)
    publish(options, *(part for one in EXPERIMENTS for part in tables(one, results, options)))


if __name__ == "__main__":
    main()
