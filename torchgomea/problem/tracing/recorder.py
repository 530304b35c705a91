"""Watching one call of a function, operator by operator, without changing what it does.

Memory that depends on the point has a *shadow*, which holds an id for each number. A tensor's ids
are the same view of the shadow as it is of the memory, so views and writes need no rules.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from math import inf
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, UntypedStorage
from torch.utils._python_dispatch import TorchDispatchMode

from torchgomea.base.host import Array, to_host
from torchgomea.problem.tracing import complex_numbers
from torchgomea.problem.tracing.decompositions import DECOMPOSITIONS, Decomposition
from torchgomea.problem.tracing.graph import Graph, Obstacle
from torchgomea.problem.tracing.masks import Pick, Picks
from torchgomea.problem.tracing.rules import apply_rule
from torchgomea.problem.tracing.step import NOWHERE, Step, has_kernel, storage_of, tensors_in

_CHECKS = ("_is_all_true", "_is_any_true", "_linalg_check_errors", "_assert_async")
_COMPOSITE = torch.DispatchKey.CompositeImplicitAutograd
_LIBRARIES = ("torch.", "torchgomea.")

T = TypeVar("T")


@dataclass(frozen=True)
class Patience:
    """When the search for terms is given up."""

    calls: int = 200_000  # each takes us a fifth of a millisecond
    deadline: float = inf  # by `perf_counter`


class Recorder(TorchDispatchMode):
    """Without a graph, or once it has met an `obstacle`, it only follows what depends on `x`."""

    def __init__(self, x: Tensor, graph: Graph | None, patience: Patience) -> None:
        super().__init__()
        self.graph, self.obstacle, self._patience = graph, "", patience
        self.calls = self.numbers = 0  # the function's own work
        self.precision = torch.finfo(x.dtype).eps  # the coarsest that it computed in
        # Ids are float64 here, which every operator that moves numbers takes. NaN is unknown.
        self.shadows: WeakKeyDictionary[UntypedStorage, Tensor | None] = WeakKeyDictionary()
        self._depth, self._picks = 0, Picks()  # the depth of decompositions
        self._write(x, None if graph is None else graph.variables().reshape(x.shape))

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Or the first call would import the compiler, which takes seconds."""
        return False

    def follows(self, tensor: Tensor) -> bool:
        return storage_of(tensor) in self.shadows

    def give_up(self, obstacle: str) -> None:
        self.graph, self.obstacle = None, self.obstacle or obstacle

    def ids(self, tensor: Tensor) -> Array:
        """A copy, for constants too."""
        assert self.graph is not None
        if not self.follows(tensor):
            return self.graph.constants(_on_host(tensor))
        shadow = self._shadow(tensor).numpy()
        # What is expanded is copied once.
        compact = shadow[(..., *(slice(None) if step else slice(1) for step in shadow.strides))]
        if np.isnan(compact).any():
            raise Obstacle(f"{self.graph.call} uses elements or places that were picked by value")
        return np.broadcast_to(compact.astype(np.int64), shadow.shape)

    def __torch_dispatch__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        depends = any(map(self.follows, tensors_in([args, kwargs])))
        # Below autograd, composite operators arrive whole.
        is_below = self._depth or torch.is_inference_mode_enabled()
        if depends and is_below and has_kernel(func, _COMPOSITE.name):
            with self:  # not `decompose`, which prefers a form in Python that imports SymPy
                return func._op_dk(_COMPOSITE, *args, **kwargs)
        self.calls += not self._depth
        if torch.Tag.nondeterministic_seeded in func.tags:
            self.give_up(f"{called(func.overloadpacket.__name__)} draws random numbers")
        if not depends or _only_shapes(func):
            return func(*args, **kwargs)
        if self.graph is None and not func._schema.is_mutable:
            for tensor in tensors_in([result := func(*args, **kwargs)]):
                self._write(tensor, None)
            return result
        step = Step(func, args, kwargs, self.ids, self.follows)
        decomposed = self._attempt(step, self._prepare)
        result = func(*args, **kwargs)
        step.results = list(tensors_in([result])) or step.written
        if isinstance(decomposed, Pick):
            self._picks.of[storage_of(result)] = decomposed
            self._write(result, None)
            return result
        made = decomposed or self._attempt(step, self._apply) or []
        for place, tensor in enumerate(step.results):
            self._write(tensor, made[place] if place < len(made) else None)
        return result

    def _attempt(self, step: Step, how: Callable[[Step], T]) -> T | None:
        if self.graph is None:
            return None
        if not self._depth:
            self.graph.call = called(step.name)
        try:
            return how(step)
        except Obstacle as obstacle:
            self.give_up(str(obstacle))
        except Exception:  # a use of the operator that its rule did not foresee
            self.give_up(f"{called(step.name)} is used in a way that cannot be followed")
        return None

    def _prepare(self, step: Step) -> list[Array] | Pick | None:
        """All that needs the arguments as they are before a write."""
        assert self.graph is not None
        for tensor in step.written:
            if not self.follows(tensor):
                whole = _real(tensor).new_empty(0).set_(storage := tensor.untyped_storage())
                self.shadows[storage] = torch.from_numpy(self.ids(whole).astype(np.float64))
        if complex_numbers.concerns(step):
            decompose: Decomposition = complex_numbers.decompose
        elif self._picks.concern(step):
            decompose = self._picks.decompose
        elif step.name in DECOMPOSITIONS:
            decompose = DECOMPOSITIONS[step.name]
        else:
            return None
        self._depth += 1
        try:
            with self:
                results = decompose(step, self.graph)
        finally:
            self._depth -= 1
        if results is NotImplemented or self.graph is None:
            return None
        if isinstance(results, Pick):
            return results
        self._count(step, results := list(tensors_in([results])))
        return list(map(self.ids, results))

    def _apply(self, step: Step) -> list[Array]:
        assert self.graph is not None
        if not step.results:
            raise Obstacle(f"{called('a branch or `item`')} reads a value that depends on x")
        if any(tensor.is_complex() for tensor in step.results):
            raise Obstacle(f"{self.graph.call} gives complex numbers")
        if self.calls > self._patience.calls:
            raise Obstacle(f"it makes too many torch calls for {self.graph.dim:,} variables")
        if perf_counter() > self._patience.deadline:
            raise Obstacle("following it would take too much of max_seconds")
        self._count(step, step.results)
        return apply_rule(step, self.graph)

    def _count(self, step: Step, results: list[Tensor]) -> None:
        assert self.graph is not None
        for tensor in results:
            if tensor.is_floating_point():
                self.precision = max(self.precision, torch.finfo(tensor.dtype).eps)
        if not self._depth:
            self.graph.own_numbers += (made := sum(tensor.numel() for tensor in results))
            dense = (t for t in tensors_in([step.arguments]) if t.layout == torch.strided)
            self.numbers += max(made, *(t.numel() for t in dense))

    def _shadow(self, tensor: Tensor) -> Tensor:
        shadow = self.shadows[storage := tensor.untyped_storage()]
        if shadow is None or len(shadow) * tensor.element_size() != storage.nbytes():
            raise Obstacle("it reads the same memory as another type or size")
        return shadow.as_strided(tensor.shape, tensor.stride(), tensor.storage_offset())

    def _write(self, tensor: Tensor, ids: Array | None) -> None:
        if (storage := storage_of(tensor)) is NOWHERE:
            self.give_up(f"{called('a sparse tensor')} depends on x")
            return
        if self.graph is None:
            self.shadows[storage] = None
            return
        try:
            tensor = _real(tensor)
            if self.shadows.get(storage) is None:
                size = storage.nbytes() // tensor.element_size()
                self.shadows[storage] = torch.from_numpy(np.full(size, np.nan))
            self._shadow(tensor).numpy()[...] = np.nan if ids is None else ids.reshape(tensor.shape)
        except (Obstacle, ValueError):
            self.give_up(f"{self.graph.call} is used in a way that cannot be followed")


def called(name: str) -> str:
    """With the user's line."""
    name = name if " " in name else f"`{name.strip('_')}`"
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame = frame.f_back
    return f"{name} ({_file_name(frame.f_code.co_filename)}:{frame.f_lineno})" if frame else name


@cache
def _file_name(path: str) -> str:
    return Path(path).name


@cache
def _only_shapes(func: Any) -> bool:
    """Whether it makes no numbers from its arguments' values."""
    name = func.overloadpacket.__name__
    is_view = func.is_view or torch.Tag.inplace_view in func.tags or name == "_unsafe_view"
    return bool(is_view or name.endswith("_like") or name.startswith("new_") or name in _CHECKS)


def _real(tensor: Tensor) -> Tensor:
    return torch.view_as_real(tensor) if tensor.is_complex() else tensor


def _on_host(tensor: Tensor) -> Array:
    return to_host(tensor.detach().to_dense().cpu().double())
