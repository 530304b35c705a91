"""Checks on what users pass in, and the stated limits. Every error names its argument."""

from collections.abc import Collection, Sequence
from dataclasses import fields
from math import isnan
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.reals import real_array

Numeric = float | Sequence[Any] | np.ndarray | Tensor  # sequences may nest

# Far above any real use, so that a slip gets an error before it fills the memory.
MAX_VARIABLES = 100_000_000
MAX_OBJECTIVES = 100
MAX_CONSTRAINTS = 1_000_000
MAX_TERMS = 200_000_000
MAX_BATCH_SIZE = 1_000_000


def plain(value: Any) -> Any:
    """A scalar of NumPy or torch as Python's own. Anything else stays as it is."""
    is_scalar = isinstance(value, np.generic | np.ndarray | Tensor) and not value.ndim
    return value.item() if is_scalar else value


def make_plain(settings: Any) -> None:
    """Apply `plain` to a frozen dataclass, since NumPy's numbers overflow and spoil checkpoints."""
    for field in fields(settings):
        if field.init:
            object.__setattr__(settings, field.name, plain(getattr(settings, field.name)))


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} is {value:,}, above the limit of {most:,}")
    return int(value)


def optional_whole_number(name: str, value: object, least: int = 1) -> None:
    if value is not None:
        whole_number(name, value, least)


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def real_tensor(name: str, value: object) -> Tensor:
    """A float64 CPU copy of a number, list, array or tensor. None and masked values are NaN."""
    try:
        return torch.from_numpy(real_array(value))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold numbers, in rows of equal length: {error}") from None


def read_maximize(maximize: bool | Sequence[bool], objectives: int) -> tuple[bool, ...]:
    flags = np.asarray(maximize)
    if flags.dtype != bool or flags.shape not in ((), (objectives,)):
        raise ValueError(
            f"maximize must be one bool or {objectives}, one per objective, not {maximize!r}"
        )
    return tuple(np.broadcast_to(flags, objectives).tolist())


def true_or_false(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def real_number(name: str, value: Any) -> float:
    try:
        if isinstance(plain(value), bool | str | bytes):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, RuntimeError):
        raise TypeError(f"{name} must be one number, not {value!r}") from None
    if isnan(number):
        raise ValueError(f"{name} must be a number, not NaN")
    return number
