"""A problem packed for other processes, so that they compute what this one would."""

import copy
import io
import pickle
import sys
from contextlib import suppress
from dataclasses import dataclass, field, replace
from types import FunctionType, MethodType
from typing import Any

import cloudpickle
from torch import Tensor, nn

from torchgomea.problem.problem import Problem
from torchgomea.run.workers.tensors import place
from torchgomea.run.workers.user_globals import Name, Reach, checksum, differing


@dataclass(frozen=True)
class Parcel:
    problem: bytes
    checksums: dict[Name, int]  # of the globals that a worker takes from its own modules
    offered: frozenset[Name]  # those of them that it can ask for, should its own differ
    values: dict[Name, bytes] = field(default_factory=dict)  # those that were asked for

    def including(self, names: list[Name]) -> "Parcel":
        """With the values of those `names` that are on offer."""
        added = {}
        for module, name in self.offered.intersection(names):
            # What cannot be sent keeps its checksum, and so is reported.
            with suppress(Exception):
                added[module, name] = pickle.dumps(getattr(sys.modules[module], name))
        checksums = {name: value for name, value in self.checksums.items() if name not in added}
        offered = self.offered.difference(names)
        return replace(self, checksums=checksums, offered=offered, values=self.values | added)

    def open(self) -> tuple[Problem, list[Name]]:
        """In a worker: the problem, and the globals that differ from the sender's."""
        try:
            problem = pickle.loads(self.problem)
        except (AttributeError, ImportError) as error:
            raise RuntimeError(
                f"a worker cannot load the problem ({error}): define its function in a module that "
                "the workers can import, before they start"
            ) from None
        for (module, name), value in self.values.items():
            setattr(sys.modules[module], name, pickle.loads(value))
        return problem, differing(self.checksums)


def pack_problem(problem: Problem, initializer: Any = None, *, forked: bool = False) -> Parcel:
    """Pack for workers that began with `initializer`, and if `forked` as copies of this process."""
    set_up = Reach()
    set_up.add(initializer)
    workers_own = set_up.state()
    # By value, a script's or notebook's function needs no import and has today's globals. But
    # only by name does it see what an initializer has put there.
    picklers: list[Any] = [_ByValue, _ByName]
    if any(module == "__main__" for module, _ in workers_own):
        picklers.reverse()
    for kind in picklers:
        buffer, reach = io.BytesIO(), Reach()
        pickler = kind(buffer, pickle.HIGHEST_PROTOCOL)
        pickler.reach = reach
        try:
            pickler.dump(_without_front(problem))
            break
        except Exception as error:  # whatever a user's object raises
            failure = error
    else:
        raise TypeError(
            f"the problem cannot be sent to workers ({failure}): keep locks and open files out of "
            "its function, or use a ThreadPoolExecutor"
        )
    checksums = {
        name: number
        for name in reach.read.keys() - workers_own - reach.assigned
        if not _is_blank(reach.read[name]) and (number := checksum(reach.read[name])) is not None
    }
    # A worker that imported a module itself may differ on purpose, as in a scratch directory.
    offered = [name for name in checksums if forked and not callable(reach.read[name])]
    return Parcel(buffer.getvalue(), checksums, frozenset(offered))


def _is_blank(value: Any) -> bool:
    """Whether this is a place for each process to fill, such as a cache."""
    return value is None or (isinstance(value, list | dict | set) and not value)


def _without_front(problem: Problem) -> Problem:
    light, fn = copy.copy(problem), problem.fn
    light._front = None
    # The function of a gray box or a module is a method, which would bring the front along.
    if isinstance(fn, MethodType) and str(fn.__module__).startswith("torchgomea.problem."):
        owner = fn.__self__
        if isinstance(owner, Problem):
            light.fn = MethodType(fn.__func__, light if owner is problem else _without_front(owner))
    return light


def _reduce(value: Any, reduced: Any, reach: Reach) -> Any:
    if isinstance(value, FunctionType | type):
        reach.add(value, by_value=reduced is not NotImplemented)
    # A parameter is pickled as its data, which then comes by here.
    elif isinstance(value, Tensor) and not isinstance(value, nn.Parameter) and value.is_cuda:
        return place, (value.detach().cpu(), value.device)
    return reduced


class _ByValue(cloudpickle.Pickler):
    reach: Reach

    def reducer_override(self, value: Any) -> Any:
        return _reduce(value, super().reducer_override(value), self.reach)


class _ByName(pickle.Pickler):
    reach: Reach

    def reducer_override(self, value: Any) -> Any:
        return _reduce(value, NotImplemented, self.reach)
