"""A `Terms` as one run evaluates it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Literal

import torch
from torch import Tensor

from torchgomea.base.host import to_host
from torchgomea.base.indexing import Index, as_index, take_columns
from torchgomea.base.memory import numbers_at_once
from torchgomea.problem.branches import on_branch
from torchgomea.problem.kinds import Kinds
from torchgomea.problem.outputs import tensor_like
from torchgomea.problem.reductions import Reduction, reduced
from torchgomea.problem.term_data import DataCopies
from torchgomea.problem.terms import Terms

_CALL_SIZE = 1 << 18  # the most numbers that one call of a full evaluation reads, to stay in cache


class Family:
    """Has its own copies of the data. With a `coding`, it takes values in search units."""

    def __init__(self, terms: Terms, coding: Kinds | None = None) -> None:
        self.variables, self.groups, self.reduce = terms.variables, terms.groups, terms.reduce
        self.group_count = terms._group_count
        self.is_plain = self.reduce == "sum" and self.groups is None  # whether it gives one sum
        self.has_total, self.loss = terms.total is not None, terms._loss
        self.data_numbers = terms._data.numbers  # of each term
        self._functions: dict[str, Any] = {"fn": terms.fn, "total": terms.total}
        self._copies, self._coding, self._indices = DataCopies(terms._data), coding, terms._indices

    def __len__(self) -> int:
        return len(self.variables)

    def __repr__(self) -> str:
        return f"Terms({len(self)} terms of {self.variables.shape[1]} variables)"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_indices": {}}  # whoever loads this may lack the devices

    def evaluate(self, v: Tensor, which: Index) -> Tensor:
        """The values `[n, s]` or `[n, s, b]` of the terms `which`, given `v` of `[n, s, k]`."""
        return self._returned(v, which) if self.loss is None else self.loss(self.parts(v, which))

    def parts(self, v: Tensor, which: Index) -> Tensor:
        """What they are made of: `[n, s, b]` residuals, or else `[n, s, 2 b]`, their branches."""
        if self.loss is not None:
            return torch.atleast_3d(self._returned(v, which))
        return torch.cat([torch.atleast_3d(self._returned(v, which, side)) for side in (0, 1)], 2)

    def evaluate_one(self, x: Tensor) -> Tensor:
        """The first term at the first of `[n, dim]` points, which shows how long a term is."""
        return self.evaluate(x[:1, self.variables[:1].to(x.device)], slice(1))

    def evaluate_all(self, x: Tensor) -> Iterator[Tensor]:
        """The values of all terms at `x` of `[n, dim]`, in pieces that fit in cache."""
        (count, k), index = self.variables.shape, self._index(x.device)
        # Long results come with long data, so the data's size stands in for the unknown `b`.
        term_size = k + self.data_numbers
        step = max(1, numbers_at_once(x.device, _CALL_SIZE) // (max(len(x), 1) * term_size))
        # Under autograd, split once: each slice would cost the backward pass a full-size tensor.
        pieces: Sequence[Tensor] = ()
        if isinstance(index, slice) or x.requires_grad:
            whole = take_columns(x, index)
            pieces = whole.split(step * k, 1) if step < count else [whole]
        for piece, start in enumerate(range(0, count, step)):
            which = slice(start, min(start + step, count))
            if isinstance(index, slice) or pieces:
                v = pieces[piece]
            else:
                v = take_columns(x, index[start * k : which.stop * k])
            yield self.evaluate(v.unflatten(1, (which.stop - start, k)), which)

    def variables_at(self, x: Tensor) -> Tensor:
        """`[n, terms, k]`, which may be a view of `x` of `[n, dim]`."""
        return take_columns(x, self._index(x.device)).unflatten(1, self.variables.shape)

    def values_at(self, x: Tensor) -> Tensor:
        """`[n, terms]` or `[n, terms, b]`, at `x` of `[n, dim]`."""
        pieces = list(self.evaluate_all(x))
        return pieces[0] if len(pieces) == 1 else torch.cat(pieces, 1)

    def total_at(self, x: Tensor) -> Tensor:
        """The total `[n, ...]` of all terms at `x` of `[n, dim]`."""
        if not self.is_plain:
            return self.total_of(self.values_at(x))
        if not self.has_total:
            sums = (values.sum(1) for values in self.evaluate_all(x))
            return sum(sums, next(sums))
        v = self.variables_at(x)
        total = self._call("total", v, slice(None))
        if total is None or total.ndim > 2 or total.shape[:1] != v.shape[:1]:
            raise self._misshapen("total", total, v, str(len(v)))
        return total

    def total_of(self, values: Tensor, how: Reduction | None = None) -> Tensor:
        """Of all terms' values, by the family's own reduction unless told `how`."""
        return reduced(values, how or self.reduce, self.groups_on(values.device), self.group_count)

    def for_terms(self, totals: Tensor) -> Tensor:
        """`[n, 1 or terms, ...]`: for each term, the one of `totals` that it is part of."""
        groups = self.groups_on(totals.device)
        return totals.unsqueeze(1) if groups is None else totals.index_select(1, groups)

    def variables_on(self, device: torch.device) -> Tensor:
        variables: Tensor = self._on("variables", device, self.variables.to)
        return variables

    def groups_on(self, device: torch.device) -> Tensor | None:
        return None if self.groups is None else self._on("groups", device, self.groups.to)

    def _index(self, device: torch.device) -> Index:
        return self._on("index", device, lambda device: as_index(to_host(self.variables), device))

    def _on(self, name: str, device: torch.device, make: Callable[[torch.device], Any]) -> Any:
        if (name, device) not in self._indices:
            with torch.inference_mode(False):  # autograd keeps it
                self._indices[name, device] = make(device)
        return self._indices[name, device]

    def _returned(self, v: Tensor, which: Index, side: int | None = None) -> Tensor:
        values = self._call("fn", v, which, side)
        if values is None or values.ndim > 3 or values.shape[:2] != v.shape[:2]:
            raise self._misshapen("fn", values, v, f"{len(v)}, {v.shape[1]}")
        return values

    def _call(
        self, name: Literal["fn", "total"], v: Tensor, which: Index, side: int | None = None
    ) -> Tensor | None:
        def for_user() -> Tensor:
            """A copy, so that a function which edits its argument cannot edit the population."""
            if self._coding is None:
                return v.clone()
            return self._coding.decode(v, self.variables_on(v.device)[which])

        function = self._functions[name]
        function = function if side is None else partial(on_branch, side, function)
        returned = self._copies.call(name, function, for_user, which)
        return None if returned is None else tensor_like(returned, v)

    def _misshapen(self, name: str, returned: Tensor | None, v: Tensor, axes: str) -> ValueError:
        found = "None" if returned is None else f"shape {list(returned.shape)}"
        return ValueError(
            f"the {name} of {self!r} returned {found} for v of {list(v.shape)}; "
            f"expected [{axes}] or [{axes}, b]"
        )
