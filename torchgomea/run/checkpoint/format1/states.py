"""The states of format 1's searches, under today's names."""

from math import inf
from typing import Any

import torch

from torchgomea.algorithms.noise import Assessed
from torchgomea.algorithms.pair import Pair
from torchgomea.algorithms.uhv.hybrid import UHVHybridSearch
from torchgomea.descent.relay import Relay
from torchgomea.descent.solver import LocalSolver
from torchgomea.hybrid.portfolio import Portfolio
from torchgomea.mixing import drift
from torchgomea.mixing.sums import added_anew
from torchgomea.pareto.archive import Archive
from torchgomea.search.algorithm import Search
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

State = dict[str, Any]


def renamed(old: State, search: Search, task: Task) -> State:
    """For this `search`, which has just started."""
    if isinstance(search, Assessed):
        return old | {"search": renamed(old["search"], search.search, task)}
    if isinstance(search, Portfolio):
        return _noisy(old) if "medians" in old else _portfolio(old, search)
    old = _with_drift(old, task)
    if isinstance(search, Pair):
        spent = [min(each, 1e300) for each in old.get("spent", [0, 0])]
        accounts = [{"work": each, "evaluations": each} for each in spent]
        return {"searches": old.get("searches", [old, {}]), "scheduler": {"accounts": accounts}}
    if isinstance(search, UHVHybridSearch):
        return {"thesis_generation": False, "by_ras": "plan" in old["allocation"]} | old
    return old


def _with_drift(state: Any, task: Task) -> Any:
    """The first release tracked none, and a false elitist would keep true ones out for good."""
    if isinstance(state, list):
        return [_with_drift(part, task) for part in state]
    if not isinstance(state, dict):
        return state
    if "drift" not in state and state.get("kept"):
        (solutions := Solutions.none()).load(state, torch.device("cpu"))
        return solutions.reset_drift().state()
    new = {name: _with_drift(part, task) for name, part in state.items()}
    if (
        task.structure
        and "niches" in state
        and state["solutions"]
        and "drift" not in state["solutions"]
    ):
        (claimed := Solutions.none()).load(new["solutions"], task.device)
        true = added_anew(task, claimed)
        if not drift.is_slight(drift.measured(claimed.scores.f, true.scores.f)).all():
            (archive := Archive(task.objectives, len(true))).offer(true[true.scores.valid])
            return archive.state()
    return new


def _noisy(old: State) -> State:
    return {"members": {"strategy": old}}


def _portfolio(old: State, search: Portfolio) -> State:
    scheduler, is_point = dict(old["allocator"]), "descent" in old
    order = ["descent", "evolution", "filling", "breeding", "hops", "scans", "strategy", "mixture"]
    names = [name for name in order if name in search.members and (is_point or name != "hops")]
    accounts = dict(zip(names, scheduler["accounts"], strict=True))
    scheduler["accounts"] = [accounts.get(name, {}) for name in search.scheduler.names]
    source = {"kind": old["slopes"]["source"], "few_sums": old["slopes"]["few_sums"]}
    board: State = {"scheduler": scheduler, "source": source | {"is_noisy": False}}
    has_begun = any(account["evaluations"] for account in accounts.values())
    board |= {"spreads": old["spreads"], "has_tried_x0": has_begun}
    board["region"] = {"is_closed": True}  # it has seen none of the points
    solvers = {name: getattr(member, "solver", None) for name, member in search.members.items()}
    if is_point:
        long, hops = old["descent"], old["hops"]
        board |= {"descended": long["record"], "next_start": old["next_start"]}
        descent = {"solver": _solver(long["course"], solvers["descent"], long)}
        descent |= {"value": long["value"], "last_find": old["descended"]}
        descent |= {name: old[name] for name in ("rival", "starts")}
        hopping = _solver(hops["course"], solvers["hops"], {})
        rows = sum(
            len(torch.atleast_2d(own["here"]["x"]))
            for own in hopping["descents"]
            if "here" in own and own["here"]["x"].numel()
        )
        members: State = {
            "descent": descent,
            "hops": {"record": hops["record"], "solver": hopping, "trips": torch.zeros(rows, 4)},
            "evolution": {"search": old["evolution"], "last_loss": None},
            "scans": old.get("scans"),
            "strategy": old.get("strategy"),
        }
    else:
        board |= {"frame": old["frame"], "marked": old["before"]}
        members = {name: {"search": old.get(name)} for name in ("evolution", "strategy", "mixture")}
        members |= {"filling": {}, "breeding": {}}
        members["descent"] = {"advances": old["advances"]}
        members["descent"]["solver"] = _solver(old["course"], solvers["descent"], {})
    members |= {name: {} for name in search.members if name not in members}
    return {"board": board, "known": old["known"], "members": members}


def _solver(course: State, solver: LocalSolver | None, long: State) -> State:
    """Where another method now suits the problem, the descents under way are dropped."""
    assert solver is not None
    if isinstance(solver.descents[0], Relay):
        return {"descents": [{}]}
    own: State = {name: long[name] for name in ("steps", "retried", "refused") if name in long}
    own["rescaled"], descents = -inf, []  # it measured no scales
    if solver.batch is not None and (old := course.get("descents")):
        here = {"outputs": [o for o in (old["f"], old["g"]) if o is not None]}
        parts = {
            "here": here | {name: old[name] for name in ("x", "value", "gradient")},
            "derivatives": {"merit": old["merit"], "stencil": old["stencil"]},
            "direction": {"memory": old["memory"], "uphill": old["direction"]},
            "step_rule": {"length": old["length"].view(-1, 1), "patience": old["patience"]},
        }
        descents.append(course | own | parts)
    for row, old in enumerate(course.get("rows", []) if solver.batch is None else []):
        merit = {name: t if t is None else t[row : row + 1] for name, t in course["merit"].items()}
        stencil = "central" if old["central"] else "forward"
        derivatives = {"merit": merit, "stencil": stencil, "extra_margins": old["margins"]}
        parts = {"here": old, "derivatives": derivatives, "direction": old}
        descents.append(own | parts | {"pace": course["paces"][row]})
    return {"descents": descents or [own]}
