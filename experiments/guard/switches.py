"""The members and special rules of the default, each with a way to turn it off."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from typing import Any
from unittest.mock import patch


@dataclass(frozen=True)
class Switch:
    """Replaces the name `place` of the library by `value`, on problems of any of these `kinds`."""

    kinds: str  # such as "black point, gray front"
    place: str
    value: Any

    def applies(self, kind: str) -> bool:
        return any(set(words.split()) <= set(kind.split()) for words in self.kinds.split(","))


def _member(kinds: str, name: str) -> Switch:
    return Switch(kinds, f"hybrid.{name}.weight", lambda *_: None)


def _false(*_: object) -> bool:
    return False


def _no_steps(*_: object) -> Iterator[Any]:
    return iter(())


def _unchanged(_self: object, first: Any, *_: object) -> Any:
    return first


_RUGGED, _LIMITED = "rugged, point constrained", "point constrained"
SWITCHES = {
    "descent": _member("point", "point.descent.LongDescent"),
    "surrogate": Switch("black", "hybrid.board.suits_a_model", _false),
    "hops": _member(_RUGGED, "point.hops.Hops"),
    "parts": Switch("gray rugged", "hybrid.point.parts.Parts.is_sole", False),
    "growth": _member("gray rugged", "point.growth.Growth"),
    "scans": _member("black rugged", "point.scans.Scans"),
    "strategy": _member("black rugged, black point constrained", "point.strategy.RestartedCMAES"),
    "evolution": _member("rugged", "point.evolution.Evolution"),
    "front: descent": _member("front", "front.descent.RayDescents"),
    "front: evolution": _member("front", "front.evolution.FrontEvolution"),
    "front: hops": _member("gray front", "front.hops.RayHops"),
    "front: filling": _member("front", "front.filling.Filling"),
    "front: breeding": _member("black front", "front.breeding.Breeding"),
    "front: strategy": _member("black front", "front.evolution.FrontStrategy"),
    "front: mixture": _member("total", "front.evolution.FrontMixture"),
    "shares by outlook": Switch(
        "rugged, front", "algorithms.scheduler.Scheduler.outlook", lambda *_: 0
    ),
    "known points": Switch("black", "search.known.KnownPoints.spare", _unchanged),
    "probing": Switch("black rugged, black front", "linkage.probing.Interactions.probe", _no_steps),
    "Newton's method": Switch(
        "gray smooth, gray constrained", "descent.newton.descent.NewtonDescent.suits", _false
    ),
    "line searches": Switch(
        "black smooth, black rugged", "descent.backtracking._MOST_LINE_TRIALS", 0
    ),
    "trust by refusals": Switch("gray point", "descent.thorough._MEMORY", inf),
    "trust by steps": Switch("black point", "descent.parts._STEPS_PER_VARIABLE", inf),
    "SQP": Switch("black constrained", "descent.sqp.descent.SQPDescent.suits", _false),
    "SQP's corrections": Switch(
        "black constrained", "descent.sqp.line_search._MOST_CORRECTIONS", 0
    ),
    "evolution's keeping up": Switch(
        "gray rugged, gray point constrained", "hybrid.point.evolution._KEEPING_UP", 0
    ),
    "fusion": Switch("gray rugged", "hybrid.board.Board.can_fuse", False),
    "moves that learn": Switch(_RUGGED, "hybrid.optima.moves._BY_PRIOR", 1),
    "paving": Switch(_RUGGED, "hybrid.optima.walkers._PAVING", 0),
    "fresh hops if dear": Switch(
        "black rugged, black point constrained", "hybrid.optima.moves._FRESH_IF_DEAR", 0.2
    ),
    "rough hops": Switch(f"gray {_LIMITED}", "hybrid.point.hops._ROUGH_TOLERANCE", 1e-6),
    "scans' waiting": Switch(
        "black point", "hybrid.point.descent.LongDescent.needs_the_best", False
    ),
    "local restarts": Switch("black rugged", "hybrid.point.strategy._LOCAL_SHARE", 0),
    "the strategy's Lagrangian": Switch(
        f"black {_LIMITED}", "hybrid.point.strategy.Lagrangian", lambda _: None
    ),
    "front: weight for multipliers": Switch(
        "front constrained", "hybrid.front.descent._FOR_MULTIPLIERS", 0
    ),
    "front: breeding's fading": Switch("black front", "hybrid.front.breeding._FADES", inf),
    "front: soft start": Switch(
        "gray front constrained", "hybrid.front.descent._STIFFEST_START", inf
    ),
}


@contextmanager
def switched_off(name: str | None) -> Iterator[None]:
    if name is None:
        yield
        return
    with patch(f"torchgomea.{SWITCHES[name].place}", SWITCHES[name].value):
        yield
