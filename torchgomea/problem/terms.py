"""A family of like terms of a gray box."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, Self, get_args

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.arguments import MAX_TERMS, Numeric, one_of, whole_number
from torchgomea.base.host import Array, to_host
from torchgomea.base.indexing import Index, as_index, take_columns
from torchgomea.base.memory import numbers_at_once
from torchgomea.problem.kinds import Kinds
from torchgomea.problem.outputs import tensor_like
from torchgomea.problem.reductions import Reduction, reduced
from torchgomea.problem.term_data import DataCopies, TermData

# Ours: the most numbers that one call of a full evaluation reads, so that they stay in cache.
_CALL_SIZE = 1 << 18


class Terms:
    """Terms that share one function, each reading `k` variables. A gray box takes their total.

    Args:
        variables: `[terms, k]` indices of the variables that each term reads.
        fn: `fn(v, *data)` gets the values `v` of `[..., s, k]` for any `s` of the terms, and the
            matching `s` rows of each tensor in `data`. It returns `[..., s]` or `[..., s, b]`.
        data: Tensors with one row per term. They follow the run's device and floating dtype.
            Each run and each direct call works on a copy of them as they are then.
        shared: Tensors that all terms use. They follow the run too, and come whole after `data`.
        total: A faster way to the sum of all terms, such as a matrix product. It gets what `fn`
            would for all of them, and returns `[...]` or `[..., b]`.
        reduce: What the total is: their "sum", their least ("min") or their greatest ("max").
        groups: `[terms]`, the group of each term, numbered from 0. There is then a total for each
            group, `[..., groups]` or `[..., groups, b]`.

    Raises:
        TypeError: If `fn` or `total` is not callable, or `variables` or `groups` are not whole
            numbers.
        ValueError: If `variables` is not `[terms, k]`, holds a negative index or has too many rows,
            `groups` or a tensor in `data` lacks one row per term, or `total` is given for anything
            but one plain sum.

    Example:
        >>> import torchgomea as tg
        >>> def offset(v, centre):
        ...     return (v[..., 0] - centre).square()
        >>> terms = tg.Terms([[0], [1]], offset, data=[[3.0, 4.0]])
        >>> float(tg.GrayBox(terms, 2, init=(0, 5))([0, 0]))
        25.0
    """

    def __init__(
        self,
        variables: Numeric,
        fn: Callable[..., Tensor],
        data: Sequence[Numeric] = (),
        *,
        shared: Sequence[Numeric] = (),
        total: Callable[..., Tensor] | None = None,
        reduce: Reduction = "sum",
        groups: Numeric | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be a function, not {type(fn).__name__}")
        if total is not None and not callable(total):
            raise TypeError(f"total must be a function, not {type(total).__name__}")
        self.variables = torch.from_numpy(_read_variables(variables))  # [terms, k]
        self.fn, self.total = fn, total
        self._data = TermData(data, shared, len(self.variables))
        self._copies: DataCopies | None = None  # set on the copy that serves one run or call
        one_of("reduce", reduce, get_args(Reduction))
        self.reduce = reduce
        self.groups = None if groups is None else _read_groups(groups, len(self.variables))
        self._group_count = 1 if self.groups is None else int(self.groups.max()) + 1
        if total is not None and not self._is_plain:
            raise ValueError("total is a faster way to one sum, so it takes no reduce or groups")
        self._coding: Kinds | None = None  # set on the copy that gets values in search units
        self._groups_on: dict[torch.device, Tensor] = {}
        self._variables_on: dict[torch.device, Tensor] = {}
        self._index_on: dict[torch.device, Index] = {}

    def __len__(self) -> int:
        return len(self.variables)

    def __repr__(self) -> str:
        return f"Terms({len(self)} terms of {self.variables.shape[1]} variables)"

    def __getstate__(self) -> dict[str, Any]:
        # Whoever loads this may lack the devices that the copies are on.
        return vars(self) | {name: {} for name in vars(self) if name.endswith("_on")}

    @property
    def data(self) -> tuple[Tensor, ...]:
        """The tensors with one row per term, as they are now."""
        return self._data.tensors()[: self._data.count]

    @data.setter
    def data(self, data: Sequence[Numeric]) -> None:
        self._data = TermData(data, self._data.tables[self._data.count :], len(self))

    @property
    def shared(self) -> tuple[Tensor, ...]:
        """The tensors that all terms use, as they are now."""
        return self._data.tensors()[self._data.count :]

    @shared.setter
    def shared(self, shared: Sequence[Numeric]) -> None:
        self._data = TermData(self._data.tables[: self._data.count], shared, len(self))

    @property
    def _is_plain(self) -> bool:
        """Whether the total is one sum."""
        return self.reduce == "sum" and self.groups is None

    def _snapshot(self, coding: Kinds | None = None) -> Self:
        """The terms for one run or call, with copies of their data, and in its search units."""
        own = object.__new__(type(self))  # `copy` would drop the indices on each device
        vars(own).update(vars(self))
        own._copies, own._coding = self._copies or DataCopies(self._data), coding or self._coding
        return own

    def _call(self, name: Literal["fn", "total"], v: Tensor, which: Index) -> Any:
        copies = self._copies or DataCopies(self._data)
        return copies.call(name, getattr(self, name), lambda: self._for_user(v, which), which)

    def _for_user(self, v: Tensor, which: Index) -> Tensor:
        """A copy, so that a function which edits its argument cannot edit the population."""
        if self._coding is None:
            return v.clone()
        if v.device not in self._variables_on:
            self._variables_on[v.device] = self.variables.to(v.device)
        return self._coding.decode(v, self._variables_on[v.device][which])

    def _evaluate(self, v: Tensor, which: Index) -> Tensor:
        """The values `[n, s]` or `[n, s, b]` of the terms `which`, given `v` of `[n, s, k]`."""
        returned = self._call("fn", v, which)
        values = None if returned is None else tensor_like(returned, v)
        if values is None or values.ndim > 3 or values.shape[:2] != v.shape[:2]:
            n, s, _ = v.shape
            found = "None" if values is None else f"shape {list(values.shape)}"
            raise ValueError(
                f"the fn of {self!r} returned {found} for v of {list(v.shape)}; "
                f"expected [{n}, {s}] or [{n}, {s}, b]"
            )
        return values

    def _evaluate_one(self, x: Tensor) -> Tensor:
        """The first term at the first of `[n, dim]` points, which shows how long a term is."""
        return self._evaluate(x[:1, self.variables[:1].to(x.device)], slice(1))

    def _values(self, x: Tensor) -> Tensor:
        """`[n, terms]` or `[n, terms, b]`, at `x` of `[n, dim]`."""
        pieces = list(self._evaluate_all(x))
        return pieces[0] if len(pieces) == 1 else torch.cat(pieces, 1)

    def _groups(self, device: torch.device) -> Tensor | None:
        if self.groups is not None and device not in self._groups_on:
            with torch.inference_mode(False):  # autograd keeps it
                self._groups_on[device] = self.groups.to(device)
        return self._groups_on.get(device)

    def _reduce(self, values: Tensor, how: Reduction | None = None) -> Tensor:
        """The total of all terms' values, by the family's own reduction unless told `how`."""
        return reduced(values, how or self.reduce, self._groups(values.device), self._group_count)

    def _for_terms(self, totals: Tensor) -> Tensor:
        """`[n, 1 or terms, ...]`: for each term, the one of `totals` that it is part of."""
        groups = self._groups(totals.device)
        return totals.unsqueeze(1) if groups is None else totals.index_select(1, groups)

    def _total(self, x: Tensor) -> Tensor:
        """The total `[n, ...]` of all terms at `x` of `[n, dim]`."""
        if not self._is_plain:
            return self._reduce(self._values(x))
        if self.total is None:
            sums = (values.sum(1) for values in self._evaluate_all(x))
            return sum(sums, next(sums))
        v = take_columns(x, self._index(x.device)).unflatten(1, self.variables.shape)
        returned = self._call("total", v, slice(None))
        total = None if returned is None else tensor_like(returned, v)
        if total is None or total.ndim > 2 or total.shape[:1] != v.shape[:1]:
            found = "None" if total is None else f"shape {list(total.shape)}"
            raise ValueError(
                f"the total of {self!r} returned {found} for v of {list(v.shape)}; "
                f"expected [{len(v)}] or [{len(v)}, b]"
            )
        return total

    @property
    def _data_numbers(self) -> int:
        """How many numbers of data each term has."""
        return self._data.numbers

    def _index(self, device: torch.device) -> Index:
        if device not in self._index_on:
            self._index_on[device] = as_index(to_host(self.variables), device)
        return self._index_on[device]

    def _evaluate_all(self, x: Tensor) -> Iterator[Tensor]:
        """The values of all terms at `x` of `[n, dim]`, in pieces that fit in cache."""
        count, k = self.variables.shape
        index, terms = self._index(x.device), self if self._copies else self._snapshot()
        # Long results come with long data, so the data's size stands in for the unknown `b`.
        term_size = k + self._data_numbers
        step = max(1, numbers_at_once(x.device, _CALL_SIZE) // (max(len(x), 1) * term_size))
        # Under autograd, split once: each slice would cost the backward pass a full-size tensor.
        pieces: Sequence[Tensor] = ()
        if isinstance(index, slice) or x.requires_grad:
            pieces = take_columns(x, index).split(step * k, 1)
        for piece, start in enumerate(range(0, count, step)):
            which = slice(start, min(start + step, count))
            if isinstance(index, slice) or pieces:
                v = pieces[piece]
            else:
                v = take_columns(x, index[start * k : which.stop * k])
            yield terms._evaluate(v.unflatten(1, (which.stop - start, k)), which)


def _read_variables(variables: Numeric) -> Array:
    try:
        indices = to_host(variables) if isinstance(variables, Tensor) else np.asarray(variables)
    except ValueError:
        raise ValueError(
            "variables must have rows of one length; use one Terms for each length"
        ) from None
    if indices.ndim != 2 or not indices.size:
        raise ValueError(f"variables must have shape [terms, k], not {list(indices.shape)}")
    whole_number("the number of terms", len(indices), 1, MAX_TERMS)
    _check_indices("variables", indices)
    return indices.astype(np.int64, order="C")


def _read_groups(groups: Numeric, count: int) -> Tensor:
    indices = to_host(groups) if isinstance(groups, Tensor) else np.asarray(groups)
    if indices.shape != (count,):
        raise ValueError(
            f"groups must name one group for each of the {count} terms; "
            f"found shape {list(indices.shape)}"
        )
    _check_indices("groups", indices)
    whole_number("the number of groups", int(indices.max()) + 1, 1, MAX_TERMS)
    return torch.from_numpy(indices.astype(np.int64))


def _check_indices(name: str, indices: Array) -> None:
    if indices.dtype.kind not in "iu":
        raise TypeError(f"{name} must be whole-number indices, not {indices.dtype}")
    if indices.min() < 0:
        raise ValueError(f"{name} holds the negative index {indices.min()}")
