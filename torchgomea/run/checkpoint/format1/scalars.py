"""Reading the NumPy scalars that some files of format 1 hold, without NumPy's own unpickling."""

import re
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from torch.serialization import safe_globals


class _NumberType:
    """Stands in for a pickled `numpy.dtype`, of numbers alone."""

    def __init__(self, code: str, *_flags: object) -> None:
        if not re.fullmatch(r"[biuf]\d+", code):
            raise ValueError(f"{code!r} is no type of number")
        self.dtype = np.dtype(code)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


def _number(kind: _NumberType, data: bytes) -> Any:
    return np.frombuffer(data, kind.dtype).item()


def numpy_scalars_as_numbers() -> AbstractContextManager[None]:
    """Within this, `torch.load(weights_only=True)` reads them as Python's numbers."""
    return safe_globals(
        [
            (_NumberType, "numpy.dtype"),
            (_number, "numpy._core.multiarray.scalar"),
            (_number, "numpy.core.multiarray.scalar"),  # NumPy 1
        ]
    )
