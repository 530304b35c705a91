"""The protocol that both GOMEA papers use: grow a problem until a run misses its target."""

from collections.abc import Iterable, Iterator
from typing import Any

from experiments.harness import Case, Options, Results, plot_scaling, publish, solve, table


def doubling(start: int, largest: int) -> list[int]:
    return [start << power for power in range((largest // start).bit_length())]


def ladder(name: str, method: str, steps: Iterable[dict[str, Any]], seeds: int) -> Iterator[Case]:
    """One case for each of `solve`'s settings, tried once all runs of the one before are solved."""
    case = None
    for settings in steps:
        case = Case(name, settings["dim"], method, solve, {"problem": name} | settings, seeds, case)
        yield case


def publish_ladders(options: Options, title: str, results: Results, note: str = "") -> None:
    for measure in ("seconds", "evaluations"):
        plot_scaling(results, measure, options)
    rows = [
        [
            case.problem,
            case.method,
            case.size,
            runs.solved,
            runs.median("seconds"),
            runs.median("evaluations"),
        ]
        for case, runs in results.items()
        if runs
    ]
    header = ["Problem", "Method", "Variables", "Solved", "Seconds", "Evaluations"]
    note += " A size is tried only if every run solved the size before it."
    publish(options, table(title, header, rows, note.strip()))
