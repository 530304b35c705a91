"""Labels without an order."""

import pytest
import torch

import torchgomea as tg

LABELS = 12
COSTS = torch.rand(4, LABELS, generator=torch.Generator().manual_seed(0)).double()
BEST = (COSTS.argmin(1) + 3).tolist()


def prices(x):
    labels = x[..., :4] - 3
    assert labels.equal(labels.round().clamp(0, LABELS - 1))
    return COSTS[torch.arange(4), labels.long()].sum(-1) + x[..., 4:].square().sum(-1)


def mixed(function=prices, **keywords):
    kinds = {"bounds": [(3, LABELS + 2)] * 4 + [(-2, 3)] * 2, "categorical": torch.arange(6) < 4}
    return tg.Problem(function, 6, **kinds, **keywords)


@pytest.mark.parametrize("algorithm", [None, tg.RVGOMEA(), tg.AMaLGaM()], ids=repr)
def test_the_best_labels_are_found(algorithm):
    target = float(COSTS.amin(1).sum()) + 1e-4
    result = tg.minimize(mixed(), algorithm, target=target, max_evals=30_000, seed=1)
    assert result.x[:4].tolist() == BEST


@pytest.mark.parametrize("algorithm", [None, tg.MORVGOMEA(), tg.MAMaLGaM()], ids=repr)
def test_a_front_has_whole_labels_and_true_values(algorithm):
    def both(x):
        return torch.stack([prices(x), (x[..., 4:] - 1).square().sum(-1)], -1)

    result = tg.minimize(mixed(both, objectives=2), algorithm, max_evals=2_000, seed=1)
    assert result.f.equal(both(result.x))
    assert result.f[:, 0].min() < COSTS.amin(1).sum() + 0.5


def test_a_chain_of_labels_is_solved_by_its_terms():
    table = torch.rand(30, 5, 5, generator=torch.Generator().manual_seed(1)).double()
    table[:, 2, 2] = 0

    def link(v, costs):
        cell = (5 * v[..., 0] + v[..., 1]).long()
        return costs.flatten(-2).expand(*cell.shape, -1).gather(-1, cell[..., None])[..., 0]

    links = tg.Terms(torch.arange(31).unfold(0, 2, 1), link, [table])
    box = tg.GrayBox(links, 31, bounds=(0, 4), categorical=True)
    assert tg.minimize(box, target=0, max_evals=20_000, seed=1).x.tolist() == [2] * 31


def test_a_checkpoint_of_integers_is_not_one_of_categories(tmp_path):
    def run(**kind):
        problem = tg.Problem(lambda x: x.sum(-1), 2, bounds=(0, 5), **kind)
        tg.minimize(problem, max_evals=20, checkpoint=tmp_path / "run.pt")

    run(integer=True)
    with pytest.raises(ValueError, match="kinds differ"):
        run(categorical=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": (0.2, 0.8)}, "no whole number"),
        ({"lower": 0, "init": (0, 3)}, "finite bounds"),
        ({"bounds": (1, 5), "log": True}, "no order"),
    ],
)
def test_impossible_categories_are_refused(keywords, message):
    with pytest.raises(ValueError, match=f"is categorical.*{message}"):
        tg.Problem(prices, 2, categorical=True, **keywords)
