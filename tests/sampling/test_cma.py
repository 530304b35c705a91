"""The CMA sampler, by its properties and against the strategy in its usual form."""

from math import exp, log, sqrt

import pytest
import torch
from torch.testing import assert_close

import torchgomea as tg
from tests.boxes import task_for
from tests.generations import Watched, normal, problem_of, slope, table
from torchgomea.linkage import Full
from torchgomea.linkage.waves import SizeClass, Wave
from torchgomea.sampling.cma import CMASampler

# Bouter et al. 2021, section 7.2.1, for a selection of four.
WEIGHTS = table([log(5 / rank) for rank in (1, 2, 3, 4)]) / log(5**4 / 24)
# Four points with unit variances and no correlation, whose weighted mean is 0.
SQUARE = table([[1, 1], [1, -1], [-1, 1], [-1, -1]])
START = SQUARE - WEIGHTS @ SQUARE


def learned(*selections):
    """The mean and covariance after each of these selections, `[4, 2]` or one point four times."""
    sampler = CMASampler(task_for(problem_of(slope, 2)), 1, [SizeClass(slice(0, 1), 2)])
    history = []
    for selection in selections:
        values = table(selection).expand(4, 2)[None, :, None]
        gaussians = sampler.fit(Wave(slice(0, 1), 2, slice(0, 2)), values)
        sampler.end_generation()
        factor = gaussians.deviation[0, 0, :, None] * gaussians.root[0, 0]
        history.append((gaussians.mean[0, 0].clone(), factor @ factor.T))
    return history


def correlation(covariance):
    return float(covariance[0, 1] / covariance.diag().prod().sqrt())


def test_the_mean_weighs_the_selection_by_the_logarithm_of_rank():
    selections = normal(2, 4, 2)
    for (mean, _), selection in zip(learned(*selections), selections, strict=True):
        assert_close(mean, WEIGHTS @ selection)


def test_the_rank_mu_update_learns_from_a_selection_whose_mean_stays():
    (_, first), (_, second) = learned(START, START[:, :1] * table([1, -1]))
    assert correlation(first) == pytest.approx(0)
    assert correlation(second) < -0.03


def test_the_rank_one_update_goes_on_learning_from_an_earlier_move():
    _, (_, moved), (_, rested) = learned(START, [1, 1], [1, 1])
    assert correlation(rested) > correlation(moved) + 0.01 > 0.1


def test_the_step_size_grows_on_a_straight_path_and_shrinks_on_a_zigzag():
    straight = learned(START, *([4**step, 0] for step in range(1, 5)))
    zigzag = learned(START, *([4 * (step % 2), 0] for step in range(1, 5)))
    # No step has a part along the second variable, so only the step size can widen that.
    assert straight[-1][1][1, 1] > 1 > zigzag[-1][1][1, 1]


def test_a_far_outlier_counts_as_a_step_of_bounded_length():
    assert_close(learned(START, [1e3, 0])[1][1], learned(START, [1e6, 0])[1][1])


class Textbook:
    """CMA-ES with a step size and a covariance matrix of their own, and Cholesky factors."""

    def __init__(self, selection):
        count, self.n = selection.shape
        weights = table([log(count + 1) - log(rank + 1) for rank in range(count)])
        self.weights = weights / weights.sum()
        self.mean, self.sigma = self.weights @ selection, 1.0
        self.matrix = selection.var(0, correction=0).diag()
        self.p_c = self.p_sigma = torch.zeros_like(self.mean)

    def update(self, selection):
        n, w = self.n, self.weights
        mu_eff = 1 / float(w @ w)
        c_c, c_sigma = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n), (mu_eff + 2) / (n + mu_eff + 5)
        c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
        c_mu = 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff)
        d_sigma = 1 + c_sigma + 2 * max(0, sqrt((mu_eff - 1) / (n + 1)) - 1)
        chi = sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))

        y = (selection - self.mean) / self.sigma
        z = y @ torch.linalg.cholesky(self.matrix).inverse().T
        injected = ((sqrt(n) + 2 * n / (n + 2)) / z.norm(dim=1, keepdim=True)).clamp_max(1)
        y, z = injected * y, injected * z
        self.p_c = (1 - c_c) * self.p_c + sqrt(c_c * (2 - c_c) * mu_eff) * w @ y
        self.p_sigma = (1 - c_sigma) * self.p_sigma + sqrt(c_sigma * (2 - c_sigma) * mu_eff) * w @ z
        self.matrix = (1 - c_1 - c_mu) * self.matrix + c_1 * self.p_c.outer(self.p_c)
        self.matrix += c_mu * y.T @ w.diag() @ y
        self.sigma *= exp(min(1, c_sigma / d_sigma * (float(self.p_sigma.norm()) / chi - 1)))
        self.mean = w @ selection


@pytest.mark.parametrize("dim", [1, 3])
def test_each_generation_samples_from_the_textbook_strategy(dim):
    run = Watched(tg.RVGOMEA(Full(), "cma", population=20), problem_of(slope, dim))
    run.watch_mixing()
    textbook = None
    for generation in range(5):
        # The last rows are never shifted, and show the mean and a root of the covariance.
        run.fix_noise(torch.cat([normal(18 - dim, dim, seed=generation), torch.eye(dim + 1, dim)]))
        x = run.x
        samples = run.generation()[0]
        selection = x[run.who.members[0]]
        if textbook is None:
            textbook = Textbook(selection)
        else:
            textbook.update(selection)
        steps = samples[-dim - 1 : -1] - samples[-1]
        assert_close(samples[-1], textbook.mean)
        assert_close(steps.T @ steps, textbook.sigma**2 * textbook.matrix)
