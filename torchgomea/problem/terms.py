"""A family of like terms of a gray box."""

from collections.abc import Callable, Sequence
from typing import Any, get_args

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.arguments import MAX_TERMS, Numeric, one_of, whole_number
from torchgomea.base.host import Array, to_host
from torchgomea.problem.loss import LossName, read_loss
from torchgomea.problem.reductions import Reduction
from torchgomea.problem.term_data import TermData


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
        loss: If given, `fn` returns each term's residual, a number or a vector, and the term is
            this function of its length: "squares", or the robust "huber" or "cauchy".
        loss_scale: The length beyond which a robust loss grows more slowly. By default 1.

    Raises:
        TypeError: If `fn` or `total` is not callable, or `variables` or `groups` are not whole
            numbers.
        ValueError: If `variables` is not `[terms, k]`, holds a negative index or has too many rows,
            `groups` or a tensor in `data` lacks one row per term, `total` is given for anything
            but one plain sum, or the loss is unknown or takes no such scale.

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
        loss: LossName | None = None,
        loss_scale: float | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be a function, not {type(fn).__name__}")
        if total is not None and not callable(total):
            raise TypeError(f"total must be a function, not {type(total).__name__}")
        self.variables = torch.from_numpy(_read_variables(variables))  # [terms, k]
        self.fn, self.total = fn, total
        self._data = TermData(data, shared, len(self.variables))
        one_of("reduce", reduce, get_args(Reduction))
        self.reduce = reduce
        self.groups = None if groups is None else _read_groups(groups, len(self.variables))
        self._group_count = 1 if self.groups is None else int(self.groups.max()) + 1
        self.loss, self._loss = loss, read_loss(loss, loss_scale)
        if total is not None and (reduce != "sum" or groups is not None or loss is not None):
            raise ValueError(
                "total is a faster way to one sum, so it takes no reduce or groups, and no loss"
            )
        self._indices: dict[tuple[str, torch.device], Any] = {}  # kept from call to call

    def __len__(self) -> int:
        return len(self.variables)

    def __repr__(self) -> str:
        return f"Terms({len(self)} terms of {self.variables.shape[1]} variables)"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_indices": {}}  # whoever loads this may lack the devices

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
