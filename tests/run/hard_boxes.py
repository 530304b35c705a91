"""Random problems whose terms are steep, huge, tiny or sometimes invalid."""

from dataclasses import dataclass

import numpy as np
import torch

import torchgomea as tg

DIM = 8
TERMS = ("steep", "spiky", "huge", "tiny", "overflowing", "invalid")
# "sum" has no `combine`; "long" has terms too long to be kept; "masked" makes a number of NaN.
FORMS = ("sum", "combine", "constrained", "long", "masked")
_LONG = 1_500


def repulsion(points=50, power=50):
    """Points in a unit square, whose closest pair outweighs all others."""
    pairs = torch.triu_indices(points, points, 1).T
    variables = (2 * pairs[:, :, None] + torch.arange(2)).flatten(1)

    def term(v):
        return (points**0.5 * (v[..., :2] - v[..., 2:]).norm(dim=-1) + 1e-3) ** -power

    return tg.Terms(variables, term)


@dataclass(frozen=True)
class HardBox:
    """All terms are positive, so that a full evaluation is right to its last few bits."""

    term: str
    form: str
    objectives: int
    dtype: torch.dtype
    seed: int

    def problem(self):
        random = np.random.default_rng(self.seed)
        length = _LONG if self.form == "long" else self.objectives
        families = [
            tg.Terms(
                np.stack([random.permutation(DIM)[:arity] for _ in range(count)]),
                self._values,
                data=[random.random((count, length)), random.random((count, arity))],
            )
            for count, arity in ((12, 2), (DIM, 1), (1, 3))
        ]
        maximize = self.form != "sum" and bool(random.integers(2))
        return tg.GrayBox(
            families,
            DIM,
            combine=None if self.form == "sum" else lambda *s: self._combine(*s, maximize),
            objectives=self.objectives,
            constraints=int(self.form == "constrained"),
            maximize=maximize,
            lower=0,
            upper=1,
        )

    def _values(self, v, weights, centres):
        # Each column has its own optimum. Only +, *, / and where: these round alike in any batch.
        offsets = v.unsqueeze(-1) - (centres.unsqueeze(-1) + weights.unsqueeze(-2)) / 2
        near = (offsets * offsets).sum(-2)
        info = torch.finfo(v.dtype)
        if self.term == "steep":
            values = 1 / (near + 0.02)
            for _ in range(4 if v.dtype == torch.float32 else 6):
                values = values * values
            return values + near
        if self.term == "tiny":
            return torch.where(near > 0.2, near, near * info.tiny**0.5)
        spike = {
            "spiky": info.eps**-1.5,
            "huge": info.max**0.7,
            "overflowing": info.max / 3,
            "invalid": torch.nan if self.seed % 2 else torch.inf,
        }[self.term]
        rare = 0.03 if self.term == "invalid" else 0.15
        return torch.where((v[..., :1] * 37).frac() < rare, spike * (1 + weights) / 2, near)

    def _combine(self, pairs, singles, triple, maximize):
        total = (pairs + singles + triple)[..., : self.objectives]
        f = total.sqrt()
        if self.form == "masked":
            f = torch.where(total < torch.inf, f, 0.9)
        f = (-f if maximize else f).squeeze(-1)
        return (f, 0.7 - singles[..., :1]) if self.form == "constrained" else f
