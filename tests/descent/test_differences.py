import pytest
import torch

import torchgomea as tg
from tests.boxes import answer, random_gray_box, task_for
from torchgomea.descent import differences
from torchgomea.descent.differences import nudges, point_differences, term_differences, weighted
from torchgomea.search.requests import Points

KINDS = ["sum", "vector-sum", "combine"]


def posed(problem, device="cpu"):
    """Points with some variables on each bound, their outputs, weights, and autograd's gradient."""
    task = task_for(problem, device)
    x = task.start_points(3)
    x[0, :2], x[1, :2] = task.lower[:2], task.upper[:2]
    outputs = Points(x).evaluate(problem)
    weights = [task.uniform(*output.shape) for output in outputs]
    leaf = x.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(weighted(problem._evaluate(leaf), weights).sum(), leaf)
    return task, x, outputs, weights, gradient


def assert_close(ours, theirs, share):
    torch.testing.assert_close(ours, theirs, rtol=0, atol=share * float(theirs.abs().max()))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_differences_of_terms_agree_with_autograd(kind, seed, device):
    problem = random_gray_box(seed, kind)
    task, x, _, weights, gradient = posed(problem, device)
    ours = answer(term_differences(task, x, weights, nudges(task, x, 1 / 3)), problem)
    assert_close(ours, gradient, 1e-4)
    assert_close(ours[2], gradient[2], 1e-7)  # away from the bounds they are central


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("central", "share"), [(False, 1e-6), (True, 1e-8)])
def test_differences_of_points_agree_with_autograd_within_the_bounds(kind, central, share, device):
    problem, seen = random_gray_box(0, kind), []
    task, x, outputs, weights, gradient = posed(problem, device)
    h = nudges(task, x, 1 / 3 if central else 1 / 2)
    ours = answer(point_differences(task, x, outputs, weights, h, central=central), problem, seen)
    assert_close(ours, gradient, 1e-4)
    assert_close(ours[2], gradient[2], share)
    assert sum(map(len, seen)) == x.numel() * (1 + central)
    assert max(request.x.abs().max() for request in seen) == 2


def test_small_requests_give_the_same_gradient(monkeypatch):
    problem, seen = random_gray_box(1, "combine"), []
    task, x, outputs, weights, _ = posed(problem)

    def both():
        yield answer(term_differences(task, x, weights, nudges(task, x, 1 / 3)), problem, seen)
        yield answer(
            point_differences(task, x, outputs, weights, nudges(task, x, 1 / 3), central=True),
            problem,
            seen,
        )

    whole, requests = list(both()), len(seen)
    monkeypatch.setattr(differences, "_NUMBERS_AT_ONCE", 100)
    for ours, theirs in zip(both(), whole, strict=True):
        assert_close(ours, theirs, 1e-9)
    assert len(seen) > 4 * requests


@pytest.mark.parametrize("dim", [10, 5_000])
def test_a_chains_gradient_costs_five_evaluations_at_any_length(dim):
    links = tg.Terms(torch.arange(dim).unfold(0, 2, 1), lambda v: v.prod(-1))
    problem, seen = tg.GrayBox(links, dim, bounds=(-2, 2)), []
    task, x, _, weights, _ = posed(problem)
    answer(term_differences(task, x, weights, nudges(task, x, 1 / 3)), problem, seen)
    assert sum(len(request) * request.cost for request in seen) == pytest.approx(5 * len(x))


def test_a_neighbour_without_a_value_leaves_the_other_side():
    problem = tg.Problem(lambda x: (3 * x).where(x <= 1, torch.nan).sum(-1), 2, bounds=(0, 2))
    x = torch.tensor([[1.0, 0.5]], dtype=torch.float64)
    outputs = Points(x).evaluate(problem)
    steps = point_differences(
        task_for(problem), x, outputs, [x.new_ones(1, 1)], x * 1e-5, central=True
    )
    assert answer(steps, problem)[0].tolist() == pytest.approx([3, 3])


def test_one_term_that_reads_everything_takes_no_square_of_memory():
    dim, seen = 4_000, []
    singles = tg.Terms(torch.arange(dim)[:, None], lambda v: v[..., 0].square())
    whole = tg.Terms(torch.arange(dim)[None], lambda v: v.sum(-1))
    problem = tg.GrayBox([singles, whole], dim, bounds=(-2, 2))
    task = task_for(problem)
    x = task.start_points(1)
    steps = term_differences(task, x, [x.new_ones(1, 1)], nudges(task, x, 1 / 3))
    assert_close(answer(steps, problem, seen), 2 * x + 1, 1e-5)
    assert max(request.entries[0][2].numel() for request in seen) < dim**2 / 4
