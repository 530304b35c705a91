"""Rounding errors in the running sums of a gray box must not last."""

import pytest
import torch
from torch.testing import assert_close

import torchgomea as tg
from tests.generations import Watched, normal
from torchgomea.search.requests import AllTerms


def falling(length, objectives, combine=None):
    """A run in which half of the solutions fall from 1e16 to about 1, and lose every digit."""

    def term(v):
        return (v - torch.linspace(0, 1, length, dtype=v.dtype)).square()

    terms = tg.Terms(torch.arange(8)[:, None], term)
    box = tg.GrayBox(terms, 8, combine=combine, objectives=objectives, init=(0, 1))
    x0 = normal(40, 8)
    x0[20:] *= 1e8
    kind = tg.RVGOMEA if objectives == 1 else tg.MORVGOMEA
    return Watched(kind(population=40), box, x0)


@pytest.mark.parametrize(
    ("objectives", "combine"), [(1, None), (1, torch.abs), (2, None)], ids=["sum", "combine", "two"]
)
def test_a_generation_leaves_no_rounding_error_behind(objectives, combine):
    run = falling(objectives, objectives, combine)
    run.generation()
    assert run.f.median() < 100
    assert_close(run.f, run.problem(run.x).view_as(run.f), rtol=1e-12, atol=0)


def test_terms_too_long_to_keep_are_evaluated_anew_every_ten_generations():
    run, in_full = falling(3000, 1, lambda total: total.mean(-1)), []
    for generation in range(1, 11):
        run.generation()
        if any(isinstance(request, AllTerms) and len(request) == 40 for request in run.requests):
            in_full.append(generation)
    assert in_full == [10]
    assert_close(run.f[:, 0], run.problem(run.x), rtol=1e-12, atol=0)
