"""What the default's runs cost on a broad set of problems, as ratios to a baseline.

With --against, the working tree is compared with a commit. With --without, it is compared with
itself, less one member or rule. A bold ratio is over two standard errors from 1.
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
    with workers(1) as ours, workers(1, commit) as theirs:
        costs, base = map(gather, [submit(pool, names, seeds) for pool in (ours, theirs)])
    rows = [row(name + r" \*" * (name in HELD_OUT), {name: costs[name]}, base) for name in names]
    for title, group in {"Tuned": TUNED, "Held out": HELD_OUT, "All": TRIALS}.items():
        if some := {name: costs[name] for name in names if name in group}:
            rows.append(row(f"**{title}**", some, base))
    print(table(f"The working tree over {commit}", ["Problem", *COLUMNS], rows))
    ratios = [Ratio.of(costs, base, measure) for measure in ("evaluations", "seconds")]
    return any(ratio.is_clear and ratio.log > 0 for ratio in ratios)


def ablate(switches: list[str], names: list[str], seeds: range, jobs: int) -> None:
    """Each switch is tried on the problems of its kinds. Its row is printed as it ends."""
    chosen = {s: [n for n in names if SWITCHES[s].applies(TRIALS[n].kind)] for s in switches}
    print(table("Without each part", ["Without", *COLUMNS, "Clear changes in evaluations"], []))
    with workers(jobs) as pool:
        needed = [name for name in names if any(name in some for some in chosen.values())]
        first = submit(pool, needed, seeds)
        others = {s: submit(pool, some, seeds, s) for s, some in chosen.items() if some}
        base = gather(first)
        for switch, own in others.items():
            costs = gather(own)
            ratios = {n: Ratio.of({n: costs[n]}, base, "evaluations") for n in costs}
            clear = "; ".join(f"{name} {r}" for name, r in ratios.items() if r.is_clear)
            print("|", *(f"{cell} |" for cell in [*row(switch, costs, base), clear]), flush=True)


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
