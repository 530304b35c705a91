"""The protocol that both GOMEA papers use: grow a problem until a run misses its target."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from experiments.harness import Case, Measures, Options, Results, Runs, plot_scaling, publish, table

# How a method is run: a measure, and its settings besides the problem and the limits.
Method = tuple[Callable[..., Measures], dict[str, Any]]


def doubling(start: int, largest: int) -> list[int]:
    return [start << power for power in range((largest // start).bit_length())]


def ladders(
    name: str, methods: dict[str, Method], steps: Iterable[dict[str, Any]], seeds: int
) -> Iterator[Case]:
    """A case for each method and step, tried once all runs of the step before are solved."""
    steps = list(steps)
    for method, (measure, settings) in methods.items():
        case = None
        for step in steps:
            case = Case(name, step["dim"], method, measure, step | settings, seeds, case)
            yield case


def _cell(runs: Runs) -> str:
    if not runs:
        return "-"
    seconds, closing = runs.median("seconds"), runs.median("closing")
    if seconds.low != seconds.high:
        return f"solved {runs.solved}"
    spent = f"{seconds}; {runs.median('evaluations')}" + f" + {closing}" * (closing.low > 1)
    return spent if all(runs.values("solved")) else f"{spent} ({runs.solved})"


def publish_ladders(options: Options, title: str, results: Results, note: str = "") -> None:
    for measure in ("seconds", "evaluations"):
        plot_scaling(results, measure, options)
    methods = list(dict.fromkeys(case.method for case in results))
    tried = dict.fromkeys((case.problem, case.size) for case, runs in results.items() if runs)
    rows = [[*row, *(_cell(results.of(*row, method)) for method in methods)] for row in tried]
    note += (
        " Seconds; evaluations + those that confirm a gray box's front. A size is tried only if "
        "every run solved the size before it."
    )
    publish(options, table(title, ["Problem", "Variables", *methods], rows, note.strip()))
