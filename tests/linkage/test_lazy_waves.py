"""However many waves a generation has, the first is evaluated without waiting for the rest."""

import pytest

import torchgomea as tg
from torchgomea.linkage import fixed


@pytest.mark.parametrize("objectives", [1, 2])
def test_only_the_waves_that_are_reached_are_made(objectives, monkeypatch):
    made, wave = [], fixed.Wave
    monkeypatch.setattr(fixed, "Wave", lambda *fields: made.append(fields) or wave(*fields))
    problem = tg.Problem(
        lambda x: x[:, :objectives].squeeze(-1), 100_000, init=(0, 1), objectives=objectives
    )
    settings = (tg.RVGOMEA, tg.MORVGOMEA)[objectives - 1](population=10)
    assert tg.minimize(problem, settings, max_evals=35, seed=1).stop == "max_evals"
    assert len(made) == 4  # three that were evaluated, and the one that was asked for next
