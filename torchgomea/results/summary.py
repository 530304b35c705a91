"""A result as text."""

from collections.abc import Sequence

from torch import Tensor

from torchgomea.problem.names import Names, variable_called
from torchgomea.results.text_files import printable

_MOST_VALUES, _MOST_NAMES = 6, 20  # a line of bare numbers, and a few lines of names


def tabulated(title: str, rows: dict[str, str | None]) -> str:
    """The rows that have a text, under the title."""
    shown = {label: printable(str(text)) for label, text in rows.items() if text not in (None, "")}
    width = max(map(len, shown))
    return "\n".join([title, *(f"  {key:<{width}}  {text}" for key, text in shown.items())])


def listed(values: Tensor, names: Names = None, digits: int = 6) -> str:
    """The first of some values, each with its name if there are names."""
    texts = [f"{value:.{digits}g}" for value in values.reshape(-1)[:_MOST_NAMES].tolist()]
    if names is not None:
        return _first([f"{n} = {text}" for n, text in zip(names, texts, strict=False)], len(names))
    return f"[{_first(texts[:_MOST_VALUES], len(values))}]" if values.ndim else texts[0]


def listed_names(variables: Sequence[int], names: Names) -> str:
    return _first([variable_called(i, names) for i in variables[:_MOST_NAMES]], len(variables))


def with_names(text: str, names: Names) -> str:
    return text if names is None else f"{text}: {_first(names[:_MOST_NAMES], len(names))}"


def _first(texts: Sequence[str], count: int) -> str:
    return ", ".join(texts) + f", ... {count:,} in all" * (count > len(texts))
