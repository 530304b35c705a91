"""Small gray boxes with local constraints, extremes, groups, equalities and kinds of variable."""

from dataclasses import dataclass

import numpy as np
import torch

import torchgomea as tg

DIM = 6
FORMS = ("sum", "subject_to", "max", "min", "groups", "least-of-groups", "equality", "everything")
# Integer, log, periodic, integer and log, integer and periodic, and plain.
KINDS = {
    "integer": [True, False, False, True, True, False],
    "log": [False, True, False, True, False, False],
    "periodic": [False, False, True, False, True, False],
}
LOWER, UPPER = [-2.5, 1e-3, -1, 1, 0, 0], [3.5, 10, 2, 20, 4, 2]
SINGLES, PAIRS = np.arange(DIM)[:, None], np.arange(DIM - 1)[:, None] + [0, 1]
GROUPS = [3, 0, 3, 0, 1]  # one is empty


def bowls(v):
    """Only +, - and *, which round alike in any batch."""
    v = v[..., :1]
    return torch.cat([(v - 0.3) * (v - 0.3), (v - 1.4) * (v - 1.4)], -1) + 0.125


def steps(v):
    rise = v[..., 1] - v[..., 0]
    return torch.stack([rise - 0.5, -rise - 1.25], -1)


@dataclass(frozen=True)
class StatedBox:
    """It can be pickled, and its terms refuse a value that is not in the user's units."""

    form: str
    objectives: int = 1
    kinds: bool = False
    maximize: bool = False
    hole: float | None = None  # what a few terms give instead

    def problem(self, **changes):
        families = [tg.Terms(SINGLES, self._checked, self._limits())]
        families += [tg.Terms(PAIRS, self._gaps, **keywords) for keywords in self._reductions()]
        keywords = {"lower": LOWER, "upper": UPPER, "combine": self._combine}
        keywords |= {"objectives": self.objectives, "maximize": self.maximize}
        if self.form in ("subject_to", "everything"):
            keywords["subject_to"] = tg.Terms(PAIRS, self._steps)
        if self.form in ("equality", "everything"):
            keywords |= {"constraints": 2, "equalities": 1, "equality_tolerance": 0.125}
        return tg.GrayBox(families, DIM, **keywords | (KINDS if self.kinds else {}) | changes)

    def in_full(self, x):
        """`[n, objectives]` and the `[n]` violations, without the library's help."""
        pairs, totals = x[:, PAIRS], [bowls(x[..., None]).sum(1)]
        for keywords in self._reductions():
            gaps, how = self._gaps(pairs), keywords.get("reduce", "sum")
            reduce = {"sum": torch.sum, "min": torch.amin, "max": torch.amax}[how]
            if "groups" not in keywords:
                totals.append(reduce(gaps, 1))
                continue
            nothing = gaps.new_full((len(x), 2), 0 if how == "sum" else torch.inf)
            members = [gaps[:, np.equal(GROUPS, group)] for group in range(4)]
            totals.append(torch.stack([reduce(m, 1) if m.numel() else nothing for m in members], 1))
        f, violation = self._combine(*totals), x.new_zeros(len(x))
        if isinstance(f, tuple):
            f, g = f
            violation += g[:, 0].relu() + (g[:, 1].abs() - 0.125).relu()
        if self.form in ("subject_to", "everything"):
            violation += self._steps(pairs).relu().sum((1, 2))
        return f.view(len(x), -1), violation

    def _reductions(self):
        each = {
            "max": {"reduce": "max"},
            "min": {"reduce": "min"},
            "groups": {"groups": GROUPS},
            "least-of-groups": {"reduce": "min", "groups": GROUPS},
        }
        return [keywords for form, keywords in each.items() if self.form in (form, "everything")]

    def _limits(self):
        return [np.array(LOWER), np.array(UPPER), np.array(KINDS["integer"]) & self.kinds]

    def _checked(self, v, lower, upper, integer):
        x = v[..., 0]
        assert ((lower <= x) & (x <= upper)).all()
        assert ((x == x.round()) | ~integer).all()
        return bowls(v)

    def _holed(self, values, v):
        if self.hole is None:
            return values
        return values.where((v[..., :1] * 37).frac().sub(0.5).abs() > 0.03, self.hole)

    def _steps(self, v):
        return self._holed(steps(v), v)

    def _gaps(self, v):
        return self._holed(bowls(v[..., :1] - v[..., 1:]), v)

    def _combine(self, sums, *others):
        f = sums
        for total in others:
            f = f + (total if total.ndim == sums.ndim else total.clamp_max(50).square().sum(-2))
        f = (-f if self.maximize else f)[..., : self.objectives].squeeze(-1)
        if self.form not in ("equality", "everything"):
            return f
        return f, torch.stack([sums[..., 0] - 12, sums[..., 1] - 5], -1)
