"""IGD at equal time, beside the tables of Luong, Alderliesten and Bosman,
"Improving the Performance of MO-RV-GOMEA on Problems with Many Objectives using Tchebycheff
Scalarizations". The paper gives a run objectives x variables seconds.

quick: option 2 on eight problems of 40 variables, in a twentieth of that time.
full: all of the paper's tables, with its three acceptance rules and 30 runs.
"""

import argparse
import csv
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import moocore
import numpy as np

import torchgomea as tg
from experiments.harness import (
    Case,
    Measures,
    Options,
    Results,
    at_most,
    build_problem,
    publish,
    read_options,
    run_cases,
    solve,
    table,
)
from experiments.harness.options import factor
from experiments.wrappers.multi_objective import generations, spread_out

PEERS = ("pymoo NSGA-III", "pymoo MOEA/D")
RULES = ("dominance", "tchebycheff-1", "tchebycheff-2")
QUICK = {
    *(f"dtlz{number} m=3" for number in (1, 2, 3, 4)),
    *(f"dtlz2 m={objectives}" for objectives in (5, 10, 15)),
    "wfg3 m=2 tree",
}
ARCHIVE_SIZE = 1_000
Row = dict[str, str]  # of the paper's median IGDs


def paper_rows(options: Options) -> list[Row]:
    with Path(__file__).with_name("tchebycheff_paper.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return options.pick([row for row in rows if label(row) in QUICK and row["dim"] == "40"], rows)


def label(row: Row) -> str:
    return f"{row['problem']} m={row['objectives']}" + " tree" * (row["linkage"] == "tree")


def run_peer(
    *,
    seed: int,
    device: str,
    peer: str,
    problem: str,
    dim: int,
    keywords: dict[str, Any],
    max_seconds: float,
) -> Measures:
    """As in the paper, a peer gets an archive too. Here it is built afterwards, off the clock."""
    ours = build_problem(problem, dim, black_box=True, **keywords)
    recent = deque(generations(peer, ours, seed, device, max_seconds, own_version=True), maxlen=100)
    seen = np.unique(np.concatenate([generation.f for generation in recent]), axis=0)
    archive = spread_out(moocore.filter_dominated(seen), ARCHIVE_SIZE)
    igd = min(moocore.igd(f, ours.front.numpy()) for f in (archive, recent[-1].f))
    return {"seconds": recent[-1].seconds, "evaluations": recent[-1].evaluations, "igd": igd}


def cases(options: Options, budget: float) -> Iterator[Case]:
    for row in paper_rows(options):
        dim, objectives = int(row["dim"]), int(row["objectives"])
        shared = {"problem": row["problem"], "dim": dim, "keywords": {"objectives": objectives}}
        shared["max_seconds"] = objectives * dim * budget
        linkage = tg.linkage.Tree() if row["linkage"] == "tree" else tg.linkage.Univariate()
        for rule in options.pick(RULES[-1:], RULES):
            own = {"algorithm": tg.MORVGOMEA(linkage=linkage, acceptance=rule)}
            own["black_box"] = not options.gray_box
            seeds = options.pick(5 if objectives <= 5 else 3, 30)
            yield Case(label(row), dim, rule, solve, shared | own, seeds)
        for peer in PEERS:
            yield Case(
                label(row), dim, peer, run_peer, shared | {"peer": peer}, options.pick(2, 30)
            )


def igd_table(options: Options, budget: float, results: Results) -> str:
    rules, rows = options.pick(RULES[-1:], RULES), []
    for row in paper_rows(options):
        igd = {
            m: results.of(label(row), int(row["dim"]), m).median("igd") for m in (*rules, *PEERS)
        }
        # The paper rounds to three decimals, which matters for its smallest figures.
        paper = float(row[RULES[-1]])
        verdict = at_most(igd[RULES[-1]], max(1.15 * paper, paper + 0.001))
        pairs = [figure for rule in rules for figure in (igd[rule], row[rule])]
        rows.append([label(row), row["dim"], *pairs, verdict, *map(igd.get, PEERS), row["moead"]])
    header = [name for rule in rules for name in (rule, "Paper")]
    return table(
        f"IGD in {budget:.3g} of the paper's time, {'gray' if options.gray_box else 'black'} box",
        ["Problem", "Variables", *header, "Target", *PEERS, "Paper's MOEA/D-2TCHMFI"],
        rows,
        "The target is the paper's option 2 plus 15%, or plus 0.001 where that is more. Reference "
        "fronts are ours, not the paper's. A peer's IGD is the better of its last population's and "
        f"that of {ARCHIVE_SIZE:,} well-spread points from its last 100 populations.",
    )


def main() -> None:
    flags = argparse.ArgumentParser(add_help=False)
    flags.add_argument("--budget", type=factor, help="the share of the paper's time to use")
    flags.add_argument("--gray-box", action="store_true", help="let torchgomea see the terms")
    options = read_options("tchebycheff", __doc__, own_flags=flags)
    budget = (options.budget or options.pick(0.05, 1.0)) * options.time_factor
    publish(options, igd_table(options, budget, run_cases(cases(options, budget), options)))


if __name__ == "__main__":
    main()
