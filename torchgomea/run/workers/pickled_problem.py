"""A problem packed for other processes, so that they compute what this one would."""

import copy
import pickle
from dataclasses import dataclass, replace
from numbers import Number
from types import FunctionType, MethodType
from typing import Any

from torchgomea.problem.problem import Problem
from torchgomea.run.workers.pickling import Checksum, Pickler, is_users
from torchgomea.run.workers.user_globals import Place, Reach
from torchgomea.run.workers.worker_globals import Global, Role, WorkerGlobals, is_blank, look_up


@dataclass(frozen=True)
class PickledProblem:
    problem: bytes
    globals: dict[Place, Global]  # those that a worker takes from its own modules
    script_by_name: bool
    forked: bool
    included: frozenset[Place] = frozenset()  # the globals that workers have asked for
    values: bytes = pickle.dumps({})

    def including(self, places: list[Place]) -> "PickledProblem":
        if (included := self.included.union(places)) == self.included:
            return self
        values = Pickler(self.script_by_name).dumps({place: look_up(place) for place in included})
        return replace(self, included=included, values=values)

    def open(self, own: WorkerGlobals) -> Problem | list[Place]:
        """In a worker: the problem, or the globals that must be included first."""
        differing = own.differing(self.globals, self.script_by_name)
        if not self.included.issuperset(differing):
            return differing
        try:
            problem: Problem = pickle.loads(self.problem)
            values = pickle.loads(self.values) if differing else {}
        except (AttributeError, ImportError) as error:
            raise RuntimeError(
                f"a worker cannot load the problem ({error}): define its function in a module that "
                "the workers can import, before they start"
            ) from None
        own.update(self.globals, {place: values[place] for place in differing}, self.forked)
        return problem


def pack_problem(problem: Problem, executor: Any = None) -> PickledProblem:
    # Pools have no public way to say how they start their workers.
    initializer = getattr(executor, "_initializer", None)
    context = getattr(executor, "_mp_context", None)
    (met := Checksum(script_by_name=True)).of(initializer)
    set_up = Reach(met, script_by_name=True)
    # By value, a script's or notebook's function needs no import and has today's globals. But
    # only by name does it see what an initializer has put there.
    state = set_up.assigned | {place for place, value in set_up.values.items() if _is_state(value)}
    needs_name = any(place[0] == "__main__" and len(place) == 2 for place in state)
    for by_name in (needs_name, True):
        try:
            packed = (pickler := Pickler(by_name)).dumps(_without_front(problem))
            break
        except Exception as error:  # whatever a user's object raises
            failure = error
    else:
        raise TypeError(
            f"the problem cannot be sent to workers ({failure}): keep locks and open files out of "
            "its function, or use a ThreadPoolExecutor"
        )
    reach = Reach(pickler, by_name)
    may_be_filled = context is None or initializer is not None

    def role(place: Place, value: Any) -> Role:
        if place in set_up.values:
            return "constant" if isinstance(value, Number) and len(place) == 2 else "set up"
        if place in reach.assigned:
            return "cache"
        return "blank" if may_be_filled and is_blank(value) else "sent"

    values, wanted = set_up.values | reach.values, {}
    for place, checksum in (reach.checksums | set_up.checksums).items():
        is_assigned = place[:2] in set_up.assigned or set_up.stored.intersection(place[2:])
        if not is_assigned and pickler.stays(place[0]):
            wanted[place] = Global(checksum, role(place, values[place]), is_blank(values[place]))
    forked = context is not None and context.get_start_method() == "fork"
    return PickledProblem(packed, wanted, by_name, forked)


def _is_state(value: Any) -> bool:
    """Whether this may hold something of a process's own, as all but code and libraries may."""
    if isinstance(value, type):
        return is_users(value.__module__)
    return not isinstance(value, FunctionType)


def _without_front(problem: Problem) -> Problem:
    light, fn = copy.copy(problem), problem.fn
    light._front = None
    # The function of a gray box or a module is a method, which would bring the front along.
    if isinstance(fn, MethodType) and str(fn.__module__).startswith("torchgomea.problem."):
        owner = fn.__self__
        if isinstance(owner, Problem):
            light.fn = MethodType(fn.__func__, light if owner is problem else _without_front(owner))
    return light
