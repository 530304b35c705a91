"""Advice for users: notes on torch's errors in their functions, and warnings at their own line."""

import inspect
import re
import warnings
from collections.abc import Callable
from typing import Any

from torch import Tensor

from torchgomea.base.threads import UsersThreads

_OPENING = "Tensors of two"
# torch words these in many ways, and has no exception class for either.
_DEVICES = re.compile(r"(same|expected|different) device|two devices|torch\.cuda\.\w+Tensor", re.I)
_DTYPES = re.compile(
    r"(same|mixed) (dtype|scalar type)|\bdtype to be equal"
    r"|^(?=.*type)(?=.*(double|float64))(?=.*float(32|tensor|\b))",
    re.I | re.S,
)

IN_FUNCTION = "Convert the tensors and modules that the function holds with .to({})"
IN_TERMS = "Give Terms its tensors as data= or shared=, or convert them with .to({})"


def call_advised(
    function: Callable[..., Any], x: Tensor, *more: Any, remedy: str = IN_FUNCTION
) -> Any:
    """`function(x, *more)`, with advice on an error that comes from mixed dtypes or devices."""
    try:
        with UsersThreads():
            return function(x, *more)
    except (RuntimeError, ValueError) as error:
        advise(error, x, remedy)
        raise


def advise(error: Exception, x: Tensor, remedy: str = IN_FUNCTION, of: str = "run") -> None:
    """Add a note, once, if `error` is about dtypes or devices.

    `x` has the dtype and device of the run, or of whatever else `of` names.
    """
    if any(note.startswith(_OPENING) for note in getattr(error, "__notes__", ())):
        return
    if _DEVICES.search(str(error)):
        keyword, value = "device", f'"{x.device}"'
    elif _DTYPES.search(str(error)):
        keyword, value = "dtype", str(x.dtype)
    else:
        return
    error.add_note(
        f"{_OPENING} {keyword}s have met, and the {of}'s is {value}. "
        f"{remedy.format(value)}, or give the {of} their {keyword}."
    )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, however many frames of libraries lie between."""
    frame, level, libraries = inspect.currentframe(), 1, ("torchgomea.", "scipy.", "contextlib")
    while frame and frame.f_globals.get("__name__", "").startswith(libraries):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
