import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.boxes import random_gray_box
from tests.run.stated_boxes import StatedBox
from torchgomea.mixing import combined
from torchgomea.pareto.copies import Copies

BOXES = {
    "slices": lambda: problems.zdt1(40),
    "irregular": lambda: random_gray_box(0, "vector-sum"),
    "terms that are not kept": lambda: random_gray_box(0, "long"),
    "constraints and extremes": StatedBox("everything", objectives=2).problem,
}


@pytest.mark.parametrize("make", BOXES.values(), ids=BOXES)
def test_updating_an_earlier_copy_equals_copying_anew(make, monkeypatch):
    settings, updated, update = tg.MORVGOMEA(width=2, population=24), [], Copies._update
    expected = tg.minimize(make(), settings, max_evals=600, seed=1)

    def checked(self, store, free, solutions, row):
        if (slot := update(self, store, free, solutions, row)) >= 0:
            updated.append(slot)
            pairs = zip(store[slot]._tables(), solutions[row]._tables(), strict=True)
            assert all(torch.equal(*pair) for pair in pairs)
        return slot

    monkeypatch.setattr(combined, "_LONG_SOLUTION", 1)
    monkeypatch.setattr(Copies, "_update", checked)
    assert torch.equal(tg.minimize(make(), settings, max_evals=600, seed=1).x, expected.x)
    assert updated
