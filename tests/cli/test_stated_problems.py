"""A gray box with local constraints, extremes, groups and kinds, through the command."""

from pathlib import Path

import torch

import torchgomea as tg
from tests.run.stated_boxes import StatedBox

STATED = """
from tests.run.stated_boxes import StatedBox

def problem(kinds=True):
    return StatedBox("everything", kinds=kinds).problem()
"""
RUN = "run stated.py --seed 1 --record --checkpoint state.pt"


def test_a_resumed_command_equals_one_call_of_minimize(command):
    Path("stated.py").write_text(STATED)
    command(f"{RUN} --max-evals 50")
    command(f"{RUN} --max-evals 120 --out r.npz")
    problem = StatedBox("everything", kinds=True).problem()
    found, expected = (
        tg.Result.load("r.npz"),
        tg.minimize(problem, seed=1, max_evals=120, record=True),
    )
    assert torch.equal(found.x, expected.x)
    assert torch.equal(found.violation, expected.violation)
    assert torch.equal(found.evaluated.g, expected.evaluated.g)
    assert "kinds" in command(f"{RUN} --max-evals 130 --set kinds=False", status=1)
