"""Every experiment's cases can be built, and its algorithms start on its problems."""

import pickle
import sys
from importlib import import_module
from inspect import signature
from pathlib import Path

import pytest
import torch

from experiments.harness import Results, Runs, build_problem
from torchgomea.search.task import Task

FOLDER = Path(__file__).parents[2] / "experiments"
FILES = [*FOLDER.glob("benchmarks/*.py"), *FOLDER.glob("papers/*.py")]
SCRIPTS = sorted(f"{p.parent.name}.{p.stem}" for p in FILES if "run_cases(" in p.read_text("utf-8"))
COMMANDS = [*SCRIPTS, "papers.mo_rv_gomea --year 2017", "papers.tchebycheff --gray-box"]


@pytest.mark.parametrize("preset", ["quick", "full"])
@pytest.mark.parametrize("command", COMMANDS)
def test_every_case_starts(command, preset, tmp_path, monkeypatch):
    name, *flags = command.split()
    script, cases = import_module(f"experiments.{name}"), []

    def run_nothing(given, options):
        cases.extend(given)
        return Results((case, Runs()) for case in cases)

    monkeypatch.setattr(script, "run_cases", run_nothing)
    monkeypatch.setattr(sys, "argv", [name, *flags, "--preset", preset, "--out", str(tmp_path)])
    script.main()

    assert list(tmp_path.glob("*.md")), "a report is written even if no run has ended"
    assert len({case.label for case in cases}) == len(cases) > 0
    smallest = {}
    for case in sorted(cases, key=lambda case: -case.size):
        signature(case.measure).bind(seed=1, device="cpu", **case.settings)
        smallest[case.problem, case.method] = case
    for case in smallest.values():
        settings = pickle.loads(pickle.dumps(case.settings))
        if settings.get("algorithm") and {"problem", "dim"} <= settings.keys():
            shape = settings["problem"], settings["dim"], settings.get("black_box", False)
            problem = build_problem(*shape, **settings.get("keywords", {}))
            settings["algorithm"].start(Task(problem, torch.Generator()))
