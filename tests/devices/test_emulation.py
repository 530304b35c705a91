"""The emulated device refuses, and waits for, what CUDA does."""

import pytest


@pytest.mark.parametrize(
    "expression",
    [
        "there + here",
        "torch.cat([there, here])",
        "here[there.long()]",
        "here.sum().add_(there.sum())",
        "there.index_select(0, here.long())",
        "there.numpy()",
        "torch.rand(3, device=there.device, generator=torch.Generator())",
    ],
)
def test_mixing_devices_is_refused(emulated, expression):
    with pytest.raises((RuntimeError, TypeError), match=r"device|generator"):
        emulated("trials", "stalls_of", expression)


@pytest.mark.parametrize(
    ("expression", "stalls"),
    [
        ("there * here.sum()", (0, 0)),
        ("float(there.sum())", (1, 0)),
        ("there.tolist()", (1, 0)),
        ("there[there > 0]", (1, 0)),
        ("there.nonzero()", (1, 0)),
        ("there[here.long()]", (0, 1)),
        ("there.copy_(here)", (0, 1)),
        ("there.new_tensor([1, 2])", (0, 1)),
    ],
)
def test_stalls_are_counted(emulated, expression, stalls):
    assert emulated("trials", "stalls_of", expression) == stalls
