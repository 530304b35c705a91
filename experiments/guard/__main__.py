"""What the default's runs cost on a broad set of problems, as ratios to a baseline.

With --against, the working tree is compared with a commit. With --without, it is compared with
itself, less one member or rule. A bold ratio is over two standard errors, and 2%, from 1.
"""

import argparse
import re
import sys
from concurrent.futures import Executor, Future

from experiments.guard.comparison import Costs, Ratio, row
from experiments.guard.runs import Cost, run, workers
from experiments.guard.suite import HELD_OUT, TRIALS, TUNED
from experiments.guard.switches import SWITCHES
from experiments.harness import table
from experiments.harness.options import count, pattern

COLUMNS = ["Evaluations", "Time", "Solved, of it / of the baseline"]
Jobs = dict[str, list[Future[Cost]]]


def submit(pool: Executor, names: list[str], seeds: range, without: str | None = None) -> Jobs:
    return {name: [pool.submit(run, name, seed, without) for seed in seeds] for name in names}


def gather(jobs: Jobs) -> Costs:
    return {name: [job.result() for job in own] for name, own in jobs.items()}


def against(commit: str, names: list[str], seeds: range) -> bool:
    """Returns whether the working tree is clearly worse in all. The two run side by side."""
    costs: Costs = {}
    base: Costs = {}
    with workers(1) as ours, workers(1, commit) as theirs:
        for name in names:  # in step, since a machine's speed drifts
            sides = [submit(pool, [name], seeds) for pool in (ours, theirs)]
            costs, base = costs | gather(sides[0]), base | gather(sides[1])
    rows = [row(name + r" \*" * (name in HELD_OUT), {name: costs[name]}, base) for name in names]
    for title, group in {"Tuned": TUNED, "Held out": HELD_OUT, "All": TRIALS}.items():
        if some := {name: costs[name] for name in names if name in group}:
            rows.append(row(f"**{title}**", some, base))
    print(table(f"The working tree over {commit}", ["Problem", *COLUMNS], rows))
    ratios = [Ratio.of(costs, base, measure) for measure in ("evaluations", "seconds")]
    return any(ratio.is_clear and ratio.log > 0 for ratio in ratios)


def ablate(switches: list[str], names: list[str], seeds: range, jobs: int) -> None:
    """Each switch is tried on the problems of its kinds, right after their plain runs."""
    submitted: dict[str | None, Jobs] = {switch: {} for switch in (None, *switches)}
    with workers(jobs) as pool:
        for name in names:
            bearing = [switch for switch in switches if SWITCHES[switch].applies(TRIALS[name].kind)]
            for switch in [None, *bearing] * bool(bearing):
                submitted[switch] |= submit(pool, [name], seeds, switch)
        base, *others = map(gather, submitted.values())
    rows = []
    for switch, costs in zip(switches, others, strict=True):
        ratios = {name: Ratio.of({name: costs[name]}, base, "evaluations") for name in costs}
        clear = "; ".join(f"{name} {ratio}" for name, ratio in ratios.items() if ratio.is_clear)
        rows += [[*row(switch, costs, base), clear]] if costs else []
    print(table("Without each part", ["Without", *COLUMNS, "Clear changes in evaluations"], rows))


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.guard", description=__doc__)
    mode = parser.add_mutually_exclusive_group(required=True).add_argument
    mode("--against", metavar="COMMIT", help="exit with 1 if the working tree is clearly worse")
    mode("--without", type=pattern, nargs="?", const="", metavar="REGEX", help="of the switches")
    flag = parser.add_argument
    flag("--only", type=pattern, default="", metavar="REGEX", help="of a problem's name and kind")
    flag("--seeds", type=count, default=12, help="how many (default: 12)")
    flag("--first-seed", type=count, default=1, help="tune from 101 on, and report from 1")
    flag("--jobs", type=count, default=2, help="runs at a time, for --without (default: 2)")
    options = parser.parse_args()
    words = {n: f"{n}: {t.kind} {'tuned' if n in TUNED else 'held out'}" for n, t in TRIALS.items()}
    names = [name for name in TRIALS if re.search(options.only, words[name])]
    if options.seeds < 2 or not names:
        parser.error("an error takes two seeds or more" if names else "no problem matches --only")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    if options.against:
        sys.exit(against(options.against, names, seeds))
    ablate([name for name in SWITCHES if options.without.search(name)], names, seeds, options.jobs)


if __name__ == "__main__":
    main()
