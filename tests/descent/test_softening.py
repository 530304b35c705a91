import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.boxes import answer, task_for
from torchgomea.descent.differences import nudges, term_differences
from torchgomea.descent.softening import Softening

DIM, ROWS = 7, 3
pytestmark = [
    pytest.mark.parametrize("reduce", ["min", "max"]),
    pytest.mark.parametrize("groups", [None, [0, 1, 0, 1, 1, 3]], ids=["whole", "groups"]),
    pytest.mark.parametrize("length", [(), (2,)], ids=["numbers", "vectors"]),
]


@pytest.fixture
def started(reduce, groups, length, device):
    def term(v):
        return (v - v.flip(-1) / 2).sin() if length else v.prod(-1).sin()

    def combine(total):
        total = total.sum(-1) if length else total
        return total[..., [0, 1, 3]].exp().sum(-1) if groups else total

    terms = tg.Terms(np.arange(DIM - 1)[:, None] + [0, 1], term, reduce=reduce, groups=groups)
    task = task_for(tg.GrayBox(terms, DIM, combine=combine, init=(-1, 1)), device)
    [terms] = task.structure.terms
    softening, x = Softening(task), task.start_points(ROWS)
    softening.start([200 * terms.values_at(x)])  # so soft that every term counts
    return task, softening, terms, x


def test_the_shares_are_autograds_slopes(started):
    _, softening, terms, x = started
    values = terms.values_at(x).requires_grad_()
    total = softening(0, values)
    [slopes] = torch.autograd.grad(total[total.isfinite()].sum(), values)
    assert slopes.min() > 1e-3
    torch.testing.assert_close(softening.shares(0, values.detach()), slopes)


def test_differences_of_terms_give_autograds_gradient(started):
    task, softening, _, x = started
    box, leaf = task.structure, x.clone().requires_grad_()
    [f] = box.outputs_of_terms(box.tables(leaf), softening)
    found = answer(
        term_differences(task, x, [torch.ones_like(f)], nudges(task, x, 1 / 3), softening),
        task.problem,
    )
    torch.testing.assert_close(found, torch.autograd.grad(f.sum(), leaf)[0], rtol=0, atol=1e-6)


def test_it_never_passes_the_extreme_and_settled_rows_come_to_meet_it(started, reduce):
    _, softening, terms, x = started
    values, sign = terms.values_at(x), 1 if reduce == "max" else -1
    true = terms.total_of(values)
    first = softening(0, values)
    for _ in range(20):
        assert (sign * softening(0, values) <= sign * true + 1e-12).all()
        softening.update([values], torch.arange(ROWS, device=x.device) > 0)
    last = softening(0, values)
    torch.testing.assert_close(last[1:], true[1:])
    assert torch.equal(last[0], first[0])
    assert not first[0].allclose(true[0])
