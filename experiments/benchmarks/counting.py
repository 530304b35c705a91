"""Count the torch calls of a run, and those among them that would make a GPU wait."""

from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from experiments.harness import Measures, build_problem, timed_run

# Operators whose result, or its shape, the host must wait for.
_WAITS = (torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape)
_INDEXING = (torch.ops.aten.index, torch.ops.aten.index_put, torch.ops.aten.index_put_)


class Calls(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.calls = self.read_backs = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.calls += 1
        if func.overloadpacket in _INDEXING:  # These wait only when given a mask.
            self.read_backs += any(i is not None and i.dtype == torch.bool for i in args[1])
        else:
            self.read_backs += any(tag in func.tags for tag in _WAITS)
        return func(*args, **(kwargs or {}))


class HostCopies(TorchFunctionMode):
    """`tolist` and `numpy`, which on the CPU never reach the dispatcher."""

    count = 0

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += func in (torch.Tensor.tolist, torch.Tensor.numpy)
        return func(*args, **(kwargs or {}))


def count_per_wave(
    *, seed: int, device: str, problem: str, dim: int, algorithm: Any, max_evals: int
) -> Measures:
    """A wave evaluates its terms in one call, so calls of the terms' function mark the waves."""
    gray_box = build_problem(problem, dim)
    family = max(gray_box.terms, key=len)
    function, calls, copies = family.fn, Calls(), HostCopies()
    marks = []

    def marking(v: torch.Tensor, *data: torch.Tensor) -> torch.Tensor:
        if v.shape[-2] <= algorithm.width:  # Full evaluations take more terms at a time.
            marks.append((calls.calls, calls.read_backs + copies.count))
        return function(v, *data)

    family.fn = marking
    with copies, calls:
        timed_run(gray_box, algorithm, seed=seed, device=device, max_evals=max_evals)
    gaps = np.diff(marks, axis=0)  # [waves, 2]
    names = ("calls", "read_backs", "mean_calls", "mean_read_backs")
    figures = [*np.median(gaps, axis=0), *gaps.mean(0)]
    return {"waves": len(gaps)} | dict(zip(names, map(float, figures), strict=True))
