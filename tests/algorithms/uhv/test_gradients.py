import pytest
import torch

import torchgomea as tg
from torchgomea.algorithms.uhv.gradients import Autograd, FiniteDifferences
from torchgomea.algorithms.uhv.objective import UHVObjective
from torchgomea.search.task import Task


def spheres(x):
    return torch.stack([x.square().sum(-1), (x - 1).square().sum(-1)], -1)


def problem(fn=spheres, dim=3, **keywords):
    return tg.Problem(fn, dim, **{"lower": -2, "upper": 2, "objectives": 2} | keywords)


def finish(steps, problem):
    """The result of some steps, and their requests."""
    requests, answer = [], None
    try:
        while True:
            requests.append(steps.send(answer))
            answer = requests[-1].evaluate(problem)
    except StopIteration as end:
        return end.value, requests


def gradient(kind, problem, x, reference=(11.0, 11.0)):
    task = Task(problem, torch.Generator(x.device))
    source = kind(UHVObjective(task, x.shape[1], list(reference)))
    values, _ = finish(source.objective.evaluate(x), problem)
    return finish(source.gradient(x, values, x.new_tensor(0.01)), problem)


@pytest.mark.parametrize("kind", [Autograd, FiniteDifferences])
def test_the_gradient_has_unit_weights_and_no_pull_on_the_front(kind, device):
    x = torch.tensor([[(1, 5), (3, 3), (5, 1), (6, 5)]], device=device).double()
    weights = x.new_tensor([[(6, 2), (2, 2), (2, 6), (0.5, 1)]])
    found, _ = gradient(kind, problem(torch.clone, 2, lower=0, upper=6), x)
    torch.testing.assert_close(found, weights / weights.norm(dim=2, keepdim=True))


@pytest.mark.parametrize(
    "posed",
    [
        problem(),
        problem(lambda x: spheres(x) * x.new_tensor([1, -1]), maximize=[False, True]),
        problem(lambda x: (spheres(x), x[:, :2] ** 2 - 1), constraints=2),
    ],
)
def test_both_sources_agree_and_count_as_in_the_paper(posed, device):
    x = (3 * torch.randn(5, 4, 3, generator=torch.Generator().manual_seed(1))).double().to(device)
    x = x.clamp(-2, 2)
    exact, once = gradient(Autograd, posed, x)
    estimate, requests = gradient(FiniteDifferences, posed, x)
    torch.testing.assert_close(estimate, exact, atol=1e-5, rtol=1e-5)
    assert [len(request) for request in once] == [20]
    assert [len(request) for request in requests] == [20 * 3]
    assert requests[0].x.abs().max() <= 2


def test_differences_never_hold_a_square_matrix():
    posed = problem(lambda x: x[:, :2], 3_000)
    found, requests = gradient(FiniteDifferences, posed, torch.ones(1, 1, 3_000).double())
    assert sum(map(len, requests)) == 3_000
    assert max(map(len, requests)) < 1_500
    assert found.count_nonzero() == 2


def through_numpy(x):
    return spheres(torch.from_numpy(x.numpy()))


def half_detached(x):
    return torch.stack([spheres(x)[:, 0], spheres(x)[:, 1].detach()], -1)


WEIGHT = torch.ones((), requires_grad=True)
HIDDEN = {
    "numpy=True": problem(lambda x: spheres(torch.from_numpy(x)).numpy(), numpy=True),
    "no grad_fn": problem(lambda x: spheres(x).tolist(), batched=False),
    "requires grad": problem(through_numpy),
    "detached from x": problem(lambda x: WEIGHT * spheres(x.detach())),
    "objective 1 varies": problem(half_detached),
    "g varies": problem(lambda x: (spheres(x), x.detach()[:, 0]), constraints=1),
    "backward pass fails": problem(lambda x: spheres(x).exp().mul_(2)),
}


@pytest.mark.parametrize("algorithm", [tg.UHVAdam, tg.UHVHybrid])
@pytest.mark.parametrize("cause", HIDDEN)
def test_a_function_that_autograd_cannot_follow_names_the_other_option(algorithm, cause):
    with pytest.raises(ValueError, match=f'(?s){cause}.*gradients="finite-difference"'):
        tg.minimize(HIDDEN[cause], algorithm(), max_evals=20, seed=1)
    other = algorithm(gradients="finite-difference")
    assert tg.minimize(HIDDEN[cause], other, max_evals=100, seed=1).f.isfinite().all()


def test_an_equality_written_as_two_constraints_is_not_taken_for_detached():
    posed = problem(lambda x: (spheres(x), torch.stack([x[:, 0], -x[:, 0]], -1)), constraints=2)
    assert tg.minimize(posed, tg.UHVAdam(), max_evals=2_000, seed=1).violation.max() < 1e-3


def test_a_nan_or_infinite_slope_spoils_no_other(device):
    def fn(x):
        return torch.stack([x[:, 0].sqrt() + x[:, 2], x[:, 1].abs().sqrt() - x[:, 2]], -1)

    x = torch.tensor([[(0, 0, 0), (1, 1, 2)]], device=device).double()
    found, _ = gradient(Autograd, problem(fn), x)
    assert found[0, 0, 0] == 1
    assert found[0, 0, 1] > 100  # by a difference, where autograd has a NaN
    assert found[0, 1].abs().min() > 0
