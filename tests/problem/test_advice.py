import pytest
import torch
from torch import nn

import torchgomea as tg


def notes(call):
    with pytest.raises((RuntimeError, ValueError)) as caught:
        call()
    return [note for note in getattr(caught.value, "__notes__", ()) if "`result`" not in note]


@pytest.mark.parametrize(
    ("held", "run"), [(torch.float32, torch.float64), (torch.float64, torch.float32)]
)
@pytest.mark.parametrize(
    "use",
    [
        lambda x, w: x @ w[0],
        lambda x, w: x @ w,
        lambda x, w: x[0].dot(w[0]),
        lambda x, w: torch.linalg.solve(w, x.T),
        lambda x, w: torch.cdist(x, w),
        lambda x, w: x.lerp(w[0], 0.5),
        lambda x, w: nn.Linear(2, 1).to(w)(x),
        lambda x, w: nn.Conv1d(1, 1, 2).to(w)(x[:, None]),
        lambda x, w: nn.LayerNorm(2).to(w)(x),
        lambda x, w: nn.LSTM(2, 1).to(w)(x),
    ],
)
def test_a_tensor_of_another_dtype_gets_advice(use, held, run):
    problem = tg.Problem(lambda x: use(x, torch.eye(2, dtype=held)), 2, init=(0, 1))
    (note,) = notes(lambda: tg.minimize(problem, dtype=run, max_evals=5, seed=1))
    assert f".to({run})" in note


def test_a_tensor_on_another_device_gets_advice():
    def as_with_a_gpu(x):
        raise RuntimeError(
            "Expected all tensors to be on the same device, but found at least two devices, "
            "cuda:0 and cpu!"
        )

    assert '.to("cpu")' in notes(lambda: tg.Problem(as_with_a_gpu, 2, init=(0, 1))([1, 2]))[0]


def test_combine_gets_the_advice_once():
    box = tg.GrayBox(
        tg.Terms([[0, 1]], lambda v: v), 2, combine=lambda s: s @ torch.ones(2), init=(0, 1)
    )
    for problem in (box, box.black_box()):
        (note,) = notes(lambda problem=problem: tg.minimize(problem, max_evals=5, seed=1))
        assert ".to(torch.float64)" in note


def test_a_loss_is_advised_of_its_modules_dtype():
    problem = tg.from_module(nn.Linear(1, 1), lambda m: m(torch.ones(1).double()).sum())
    (note,) = notes(lambda: problem([1, 2]))
    assert "the module's is torch.float32" in note


def test_other_errors_get_none():
    assert notes(lambda: tg.Problem(lambda x: x @ x.new_ones(3), 2, init=(0, 1))([1, 2])) == []


@pytest.mark.parametrize("device", ["gpu", "meta", "cuda:99"])
def test_check_names_a_bad_device(device):
    with pytest.raises(ValueError, match=r"^device (must be|is)"):
        tg.check(tg.Problem(lambda x: x.sum(-1), 2, init=(0, 1)), device=device)
