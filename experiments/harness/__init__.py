"""What every experiment shares. A script lists `Case`s, runs them and publishes tables:

options = read_options("example", __doc__)
cases = [Case("sphere", 100, "default", solve, {"problem": "sphere", "dim": 100, ...})]
results = run_cases(cases, options)  # {case: Runs}
rows = [[case.label, runs.median("seconds")] for case, runs in results.items()]
publish(options, table("Sphere", ["Case", "Seconds"], rows))
"""

from experiments.harness.cases import Case, Measures, Results, Runs
from experiments.harness.medians import Median, at_least, at_most, least
from experiments.harness.options import Options, read_options
from experiments.harness.plots import plot_curves, plot_scaling
from experiments.harness.report import publish, table
from experiments.harness.runner import run_cases
from experiments.harness.solving import build_problem, for_peers, solve, timed_run

__all__ = [
    "Case",
    "Measures",
    "Median",
    "Options",
    "Results",
    "Runs",
    "at_least",
    "at_most",
    "build_problem",
    "for_peers",
    "least",
    "plot_curves",
    "plot_scaling",
    "publish",
    "read_options",
    "run_cases",
    "solve",
    "table",
    "timed_run",
]
