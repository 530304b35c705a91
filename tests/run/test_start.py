"""What a run may be given to start with: results as `x0`, and NumPy's scalars anywhere."""

import dataclasses

import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.run.cases import assert_same, cases, quality, sphere, two_spheres
from torchgomea.cli.catalogue import ALGORITHMS


@cases(lambda case: not case.gray)
def test_a_result_is_a_start(case):
    earlier = case.minimize(max_evals=60)
    result = case.minimize(x0=earlier, max_evals=60, seed=2)
    assert_same(result, case.minimize(x0=earlier.x, max_evals=60, seed=2))
    assert quality(result.f) >= quality(earlier.f)


@pytest.mark.parametrize("make", [sphere, two_spheres])
@pytest.mark.parametrize("suffix", ["csv", "json", "npz"])
def test_a_loaded_float32_result_on_a_bound_is_a_start(make, suffix, tmp_path):
    problem, path = make(lower=0.1, upper=0.3), tmp_path / f"result.{suffix}"
    earlier = tg.minimize(problem, max_evals=900, seed=1, dtype=torch.float32)
    earlier.save(path)
    points = earlier.x.reshape(-1, 3)
    for dtype in (torch.float32, torch.float64):
        asked = tg.Optimizer(problem, x0=tg.Result.load(path), dtype=dtype).ask()
        assert torch.equal(asked[: len(points)].float(), points)


@pytest.mark.parametrize("make", [sphere, two_spheres])
def test_a_result_that_is_no_start_is_refused(make):
    with pytest.raises(ValueError, match="found no valid point"):
        tg.minimize(make(), x0=tg.Optimizer(make()).result())
    with pytest.raises(ValueError, match=r"x0 must have shape \[4\]"):
        tg.minimize(make(4), x0=tg.minimize(make(), max_evals=5))


# Narrow types, so that arithmetic on them would overflow.
SCALARS = {
    "population": np.int8(100),
    "clusters": np.uint8(5),
    "archive_size": np.int16(30),
    "width": torch.tensor(2),
    "points": np.array(3),
    "plus": np.True_,
    "scaled": np.False_,
    "decay": np.float32(0.5),
    "sampler": np.str_("amalgam"),
    "model": np.str_("univariate"),
    "step": np.str_("adam"),
}


@pytest.mark.parametrize("kind", ALGORITHMS.values())
def test_numpy_scalars_are_settings_like_any_other(kind, tmp_path):
    given = {f.name: SCALARS[f.name] for f in dataclasses.fields(kind) if f.name in SCALARS}
    settings, ordinary = kind(**given), kind(**{name: v.item() for name, v in given.items()})
    assert repr(settings) == repr(ordinary)
    problem = sphere() if kind in (tg.Hybrid, tg.Descent, tg.RVGOMEA, tg.AMaLGaM) else two_spheres()
    keywords = {
        "seed": np.uint8(1),
        "dtype": np.float32,
        "checkpoint": tmp_path / "run.pt",
        "checkpoint_seconds": np.float32(9),
        "max_seconds": np.int16(999),
        "progress": np.False_,
        **(
            {"target": np.float32(-1)} if problem.objectives == 1 else {"target_igd": np.float32(0)}
        ),
    }
    tg.minimize(problem, settings, max_evals=np.int16(450), **keywords)
    torch.load(keywords["checkpoint"], weights_only=True)
    resumed = tg.minimize(problem, settings, max_evals=np.float32(600), **keywords)
    assert_same(resumed, tg.minimize(problem, ordinary, max_evals=600, seed=1, dtype="float32"))


def test_numpy_scalars_in_linkage_models():
    models, two = tg.linkage, np.int8(2)
    assert repr(models.Blocks(two)) == "Blocks(k=2)"
    assert repr(models.Tree(two)) == "Tree(max_size=2)"
    assert repr(models.Sets([[two]])) == repr(models.Sets([[2]]))
    assert repr(models.FixedTree(two, np.str_("terms"), two)) == repr(
        models.FixedTree(2, "terms", 2)
    )


def named(names, objective_names=("near", "far")):
    goals = torch.tensor([{"a": 1.0, "b": 5.0, "c": 3.0}.get(name, 0) for name in names])
    order = [("near", "far").index(name) for name in objective_names]

    def function(x):
        return torch.stack([(x - goals).square().sum(1), (x - 2 * goals).square().sum(1)], 1)[
            :, order
        ]

    keywords = {"names": list(names), "objective_names": objective_names}
    return tg.Problem(function, 3, bounds=(0, 10), objectives=2, **keywords)


def test_a_result_starts_a_run_by_its_names():
    earlier, problem = (
        tg.minimize(named("abc"), max_evals=100, seed=1),
        named("cab", ("far", "near")),
    )
    result = tg.minimize(problem, x0=earlier, f0=earlier.f, max_evals=1, seed=1)
    torch.testing.assert_close(result.f, problem(result.x))
    assert quality(result.f) >= quality(earlier.f.flip(1))


def test_a_result_whose_names_only_partly_fit_is_refused():
    earlier = tg.minimize(named("abc"), max_evals=10, seed=1)
    with pytest.raises(ValueError, match=r"x0 has 'b' in another place .* lacks 'd'"):
        tg.minimize(named("bad"), x0=earlier)
