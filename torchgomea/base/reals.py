"""Users' numbers as float64 arrays, without what NumPy's own conversion would lose."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array

_PLAIN = frozenset({float, int, np.float64})


def real_array(value: Any) -> Array:
    """A float64 copy, in which masked values, NaT and None are NaN.

    Raises TypeError or ValueError for anything but real numbers in rows of equal length.
    """
    try:
        return np.array(_exact(value), dtype=np.float64)
    except OverflowError as error:
        raise ValueError(str(error)) from None


def real_values(tensor: Tensor) -> Tensor:
    """The tensor, ready for a cast to float64. A masked one has NaN in its gaps."""
    if tensor.is_complex():
        raise TypeError("complex numbers have no order")
    if type(tensor) is not Tensor and isinstance(tensor, torch.masked.MaskedTensor):
        tensor = tensor.get_data().where(tensor.get_mask(), torch.nan)
    return off_mps(tensor)


def off_mps(tensor: Tensor) -> Tensor:
    """MPS has no float64, not even in a `.to` that also moves the tensor to the CPU."""
    return tensor.cpu() if tensor.is_mps else tensor


def _exact(value: Any) -> Any:
    """`value` in a form that a cast to float64 keeps the meaning of."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, list | tuple):
        return value if _PLAIN.issuperset(map(type, value)) else list(map(_exact, value))
    if isinstance(value, Tensor):
        return real_values(value).detach().cpu().double().numpy()
    if isinstance(value, np.ma.MaskedArray):
        shown = ~np.ma.getmaskarray(value)
        filled = np.full(value.shape, np.nan)
        filled[shown] = _exact(np.asarray(value)[shown])
        return filled
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise TypeError("complex numbers have no order")
    if array.dtype.kind in "mM":
        return np.where(np.isnat(array), np.nan, array.astype(np.float64))
    if array.dtype == object and (array.ndim or array is value):
        return _exact(array.tolist())
    return array if array.ndim else value
