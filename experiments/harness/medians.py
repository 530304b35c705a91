"""Medians and ratios that remember when a capped run makes them only a bound."""

from dataclasses import dataclass
from math import inf, isnan, nan


@dataclass(frozen=True)
class Median:
    """A figure known to lie in `[low, high]`. NaN stands for a figure that was not measured."""

    low: float = nan
    high: float = nan

    @classmethod
    def exact(cls, value: float) -> "Median":
        return cls(value, value)

    def __truediv__(self, other: "Median | float") -> "Median":
        if not isinstance(other, Median):
            other = Median.exact(other)
        return Median(_divide(self.low, other.high), _divide(self.high, other.low))

    def __str__(self) -> str:
        if isnan(self.low):
            return "-"
        if self.low == self.high:
            return number(self.low)
        if self.low == 0:
            return "unknown" if self.high == inf else f"< {number(self.high)}"
        return f"> {number(self.low)}"


def least(*medians: Median) -> Median:
    """The smallest of those that were measured."""
    known = [median for median in medians if not isnan(median.low)]
    return Median(min(m.low for m in known), min(m.high for m in known)) if known else Median()


def at_least(figure: Median, target: float) -> str:
    return _verdict(f"≥ {number(target)}", figure, figure.low >= target, figure.high < target)


def at_most(figure: Median, target: float) -> str:
    return _verdict(f"≤ {number(target)}", figure, figure.high <= target, figure.low > target)


def number(value: float) -> str:
    if isnan(value):
        return "-"
    if 100 <= abs(value) < 1e9 or (float(value).is_integer() and abs(value) < 100):
        return f"{value:,.0f}"
    return f"{value:.3g}"


def _verdict(target: str, figure: Median, met: bool, missed: bool) -> str:
    if isnan(figure.low):
        return f"{target}: not run"
    return f"{target}: {'met' if met else '**missed**' if missed else '**not shown**'}"


def _divide(a: float, b: float) -> float:
    return a * inf if b == 0 else a / b
