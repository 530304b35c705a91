import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage

import torchgomea as tg
from torchgomea_problems import registration
from torchgomea_problems.image_registration import known_warp, refine


@pytest.fixture
def shifted_files(tmp_path):
    """A 90 x 60 pair in different formats: `moving` at `p + (3, -2)` is `fixed` at `p`."""
    scene = ndimage.gaussian_filter(np.random.default_rng(0).random((80, 110)), 4)
    scene = (scene - scene.min()) / np.ptp(scene)
    paths = {"fixed": tmp_path / "fixed.png", "moving": tmp_path / "moving.tif"}
    Image.fromarray(np.uint8(255 * scene[10:70, 10:100])).convert("RGB").save(paths["fixed"])
    Image.fromarray(np.uint16(4095 * scene[12:72, 7:97])).save(paths["moving"])
    return paths


def test_mismatch_equals_scipys_warp(tmp_path):
    random = np.random.default_rng(1)
    images = random.integers(256, size=(2, 24, 24), dtype=np.uint8)
    images[:, 0, :2] = 0, 255
    for name, image in zip("ab", images, strict=True):
        Image.fromarray(image).save(tmp_path / f"{name}.png")
    problem = registration(4, tmp_path / "a.png", tmp_path / "b.png", resolution=24)
    field, pixels = random.uniform(-2, 2, (4, 4, 2)), np.mgrid[:24, :24]
    dx, dy = (ndimage.map_coordinates(field[..., i], (pixels + 0.5) / 8, order=1) for i in (0, 1))
    warped = ndimage.map_coordinates(
        images[1] / 255, pixels + np.stack([dy, dx]), order=1, mode="nearest"
    )
    assert float(problem(field.ravel())[0]) == pytest.approx(
        np.mean((warped - images[0] / 255) ** 2)
    )


def test_energy_of_an_affine_map_is_its_squared_gradient(shifted_files):
    gradient = np.array([[0.02, -0.01], [0.03, 0.015]])
    places = np.stack(np.meshgrid(np.linspace(0, 90, 5), np.linspace(0, 60, 5)), -1)
    energy = registration(5, **shifted_files)((places @ gradient + 1).ravel())[1]
    assert float(energy) == pytest.approx(np.square(gradient).sum())


def test_the_known_warp_removes_the_mismatch():
    at_rest, warped = registration(32)(torch.stack([0 * known_warp(32), known_warp(32)]))
    assert at_rest[1] == 0
    assert warped[0] < 0.02 * at_rest[0]


def test_halving_the_cells_keeps_the_warp():
    x = torch.from_numpy(np.random.default_rng(3).uniform(-9, 9, (250, 50)))
    fine = refine(x, 9)
    assert len(fine) == 84
    assert torch.allclose(registration(9)(fine)[:, 0], registration(5)(x[::3])[:, 0])


def test_gradients_equal_finite_differences(shifted_files):
    x = torch.from_numpy(np.random.default_rng(2).uniform(-3, 3, (2, 18))).requires_grad_()
    assert torch.autograd.gradcheck(registration(3, **shifted_files, resolution=8), x)


def test_a_search_recovers_a_shift(shifted_files, device):
    problem = registration(3, **shifted_files, resolution=24)
    result = tg.minimize(problem, max_evals=15_000, seed=1, device=device)
    assert torch.allclose(problem(result.x), result.f)
    assert result.x[0].view(-1, 2).median(0).values.tolist() == pytest.approx([3, -2], abs=0.5)


def test_bad_arguments(shifted_files, tmp_path):
    Image.open(shifted_files["fixed"]).resize((30, 20)).save(small := tmp_path / "small.png")
    with pytest.raises(ValueError, match=r"90 x 60 but .*small\.png is 30 x 20"):
        registration(fixed=shifted_files["fixed"], moving=small)
    with pytest.raises(ValueError, match="both"):
        registration(fixed=small)
    for name, value in (("grid", 1), ("grid", 10**5), ("resolution", 10**6), ("reach", 0)):
        with pytest.raises(ValueError, match=name):
            registration(**{name: value})
