"""Freeing the tensors that a function has begun to keep, of the graphs that we gave them."""

import gc
from typing import Any
from weakref import WeakValueDictionary

import torch
from torch import Tensor


class Leaves:
    """The points at which autograd was taken. One lives on only in a graph that somebody keeps."""

    def __init__(self) -> None:
        self._alive: WeakValueDictionary[int, Tensor] = WeakValueDictionary()
        self._is_useful = True

    def add(self, x: Tensor) -> None:
        if self._is_useful:
            self._alive[id(x)] = x

    def detach_kept(self) -> bool:
        """Whether there were any."""
        if not self._alive:
            return False
        gc.collect()
        # A function that leaves cycles behind would bring us here every time.
        self._is_useful = bool(self._alive)
        kept = [t for t in gc.get_objects() if type(t) is Tensor and self._reaches(t.grad_fn)]
        for tensor in kept:
            if tensor._base is None:
                tensor.detach_()
            else:
                torch.utils.swap_tensors(tensor, tensor.detach())
        self._alive.clear()
        return bool(kept)

    def _reaches(self, node: Any) -> bool:
        waiting, seen = [node], set()
        while waiting:
            if (node := waiting.pop()) is not None and node not in seen:
                if id(getattr(node, "variable", None)) in self._alive:
                    return True
                seen.add(node)
                waiting += [earlier for earlier, _ in node.next_functions]
        return False
