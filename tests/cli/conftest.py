import shlex
import sys

import pytest
from click.testing import CliRunner

from torchgomea.cli import main
from torchgomea.cli.user_code import user_files

MINE = """
import os
import numpy as np
import torchgomea as tg
from pymoo.problems import get_problem

def miss(x):
    with open("pids", "a") as log:
        print(os.getpid(), file=log)
    return ((x - 0.5) ** 2).sum(-1)

def failing(x, calls=[]):
    calls.append(x)
    if len(calls) > 10:
        raise RuntimeError("the mesh\\nbroke")
    return x.sum()

def make(dim=2, label="none", scale=1):
    return tg.Problem(lambda x: scale * miss(x), dim, bounds=(0, 1), name=label)

def enough(result):
    return True

problem = tg.Problem(miss, 3, bounds=(0, 1))
flaky = tg.Problem(failing, 2, bounds=(0, 1), batched=False)
void = tg.Problem(lambda x: x[:, 0] * np.nan, 2, bounds=(0, 1))
crashing = tg.Problem(lambda x: os._exit(3), 2, bounds=(0, 1))
truss = get_problem("truss2d")
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command line in a directory that holds the user's file `mine.py`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(MINE)

    def command(line, status=0):
        outcome = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        if status:
            assert outcome.stderr.count("\n") == 1, outcome.stderr
        return outcome.stderr if status else outcome.output

    yield command
    for module in user_files().values():
        del sys.modules[module.__name__]
