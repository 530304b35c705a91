"""Every algorithm, on a small problem of each kind that it takes."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pytest
import torch

import torchgomea as tg

DIM = 4


def distances(v):
    """Terms of two spheres, centred at 0 and at 1."""
    return torch.cat([v**2, (v - 1) ** 2], -1)


def spheres(x, objectives=1):
    return distances(x[..., None]).sum(-2)[..., :objectives].squeeze(-1)


def unchanged(f):
    return f


def _combine(sums, objectives, then):
    return then(sums[..., :objectives].squeeze(-1))


def _black_box(x, objectives, term, then):
    return _combine(term(x[..., None]).sum(-2), objectives, then)


@dataclass(frozen=True)
class Case:
    name: str
    kind: str
    objectives: int = 1
    gray: bool = False
    settings: dict = field(default_factory=dict)
    evaluations: int = 1_500  # enough for several generations
    is_watched: bool = False  # whether the default may find autograd by itself

    def algorithm(self, **changes):
        return getattr(tg, self.kind)(**self.settings | changes)

    def problem(self, term=distances, then=unchanged, **keywords):
        """`then` of the sums of `term` over the variables."""
        keywords = {"lower": -2, "upper": 3, "objectives": self.objectives} | keywords
        if self.gray:
            combine = partial(_combine, objectives=self.objectives, then=then)
            terms = tg.Terms(np.arange(DIM)[:, None], term)
            return tg.GrayBox(terms, DIM, combine=combine, **keywords)
        fn = partial(_black_box, objectives=self.objectives, term=term, then=then)
        problem = tg.Problem(fn, DIM, **keywords)
        return problem if self.is_watched else problem.black_box()

    def minimize(self, problem=None, **keywords):
        keywords = {"seed": 1, "max_evals": self.evaluations} | keywords
        return tg.minimize(problem or self.problem(), self.algorithm(), **keywords)

    @property
    def uses_autograd(self):
        is_uhv = self.kind in ("UHVAdam", "UHVHybrid") and "gradients" not in self.settings
        return is_uhv or self.is_watched


_SET = {"points": 3, "reference": (40, 40)}
_DIFFERENCES = _SET | {"gradients": "finite-difference"}
_PAPER = {"paper": True, "out_of_bounds": "redraw"}
CASES = [
    Case("hybrid", "Hybrid", evaluations=700),
    Case("hybrid-watched", "Hybrid", evaluations=700, is_watched=True),
    Case("hybrid-gray", "Hybrid", gray=True, evaluations=400),
    Case("hybrid-mo", "Hybrid", 2, evaluations=3_000),
    Case("hybrid-mo-gray", "Hybrid", 2, gray=True, evaluations=800),
    Case("rv", "RVGOMEA"),
    Case("rv-gray", "RVGOMEA", gray=True, evaluations=400),
    Case("rv-tree", "RVGOMEA", settings={"linkage": tg.linkage.Tree()}),
    Case("rv-cma", "RVGOMEA", settings={"sampler": "cma", "linkage": tg.linkage.Blocks(2)}),
    Case("rv-probed", "RVGOMEA", settings={"linkage": tg.linkage.FromEvaluations()}),
    Case("mo-probed", "MORVGOMEA", 2, False, {"linkage": tg.linkage.FromEvaluations()}, 3_000),
    Case("mo", "MORVGOMEA", 2, evaluations=3_000),
    Case("mo-gray", "MORVGOMEA", 2, gray=True, evaluations=800),
    Case("mo-tchebycheff", "MORVGOMEA", 2, False, {"acceptance": "tchebycheff-2"}, 3_000),
    Case("rv-paper", "RVGOMEA", settings=_PAPER | {"width": 4}),
    Case("mo-paper", "MORVGOMEA", 2, True, _PAPER | {"linkage": tg.linkage.Tree(3)}, 800),
    Case("mamalgam-paper", "MAMaLGaM", 2, False, _PAPER, 3_000),
    Case("amalgam", "AMaLGaM", evaluations=600),
    Case("mamalgam", "MAMaLGaM", 2, evaluations=3_000),
    Case("uhv-gomea", "UHVGOMEA", 2, settings=_SET),
    Case("uhv-adam", "UHVAdam", 2, settings=_SET, evaluations=90),
    Case("uhv-adam-differences", "UHVAdam", 2, settings=_DIFFERENCES, evaluations=400),
    Case("uhv-hybrid", "UHVHybrid", 2, settings={"points": 3}, evaluations=600),
    Case("uhv-hybrid-differences", "UHVHybrid", 2, settings=_DIFFERENCES),
]
BY_NAME = {case.name: case for case in CASES}


def cases(where=lambda case: True):
    chosen = [case for case in CASES if where(case)]
    return pytest.mark.parametrize("case", chosen, ids=[case.name for case in chosen])


class Spy:
    """A term function that counts the evaluations it sees, and can fail after some."""

    def __init__(self, fail_after=np.inf, failure=None):
        self.evaluations, self.calls, self.fail_after, self.failure = 0.0, 0, fail_after, failure

    def __call__(self, v):
        if self.evaluations >= self.fail_after:
            self.fail_after = np.inf
            self.failure()
        self.calls += 1
        self.evaluations += v.numel() / DIM
        return distances(v)


def raising(error):
    def fail():
        raise error

    return fail


def assert_same(first, second):
    assert torch.equal(first.x, second.x)
    assert torch.equal(first.f, second.f)
    assert first.evaluations == second.evaluations


def assert_true_values(result, problem):
    assert result.f.numel()
    assert result.f.isfinite().all()
    torch.testing.assert_close(problem(result.x), result.f, rtol=1e-12, atol=1e-30)


def quality(f):
    """Higher is better."""
    return -float(f) if f.ndim == 0 else tg.hypervolume(f, [40, 40])


def sphere(dim=3, **keywords):
    return tg.Problem(spheres, dim, **{"lower": -2, "upper": 3} | keywords)


def two_spheres(dim=3, **keywords):
    t = torch.linspace(0, 1, 2_000, dtype=torch.float64)
    front = dim * torch.stack([t**2, (1 - t) ** 2], -1)
    keywords = {"lower": -2, "upper": 3, "objectives": 2, "front": front} | keywords
    return tg.Problem(partial(spheres, objectives=2), dim, **keywords)
