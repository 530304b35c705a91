import inspect
import tomllib
from pathlib import Path

import numpy as np
import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from torchgomea.cli.catalogue import ALGORITHMS


def test_the_command_equals_the_library(command):
    printed = command("run ZDT1 --dim 1e1 --max-evals 1e2 --seed 3 --out a.csv -o a.npz")
    expected = tg.minimize(problems.zdt1(10), max_evals=100, seed=3)
    assert "max_evals" in printed
    assert torch.equal(tg.Result.load("a.csv").x, expected.x)
    assert torch.equal(tg.Result.load("a.npz").f, expected.f)


@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.npz"])
def test_an_earlier_front_with_its_values_is_not_evaluated(command, name):
    command(f"run zdt1 --dim 3 --black-box --max-evals 300 --seed 1 -o {name}")
    command(f"run zdt1 --dim 3 --black-box --x0 {name} --f0 {name} --max-evals 4 -o b.json")
    first, second = tg.Result.load(name), tg.Result.load("b.json")
    assert second.evaluations == 4 < len(first.f)
    assert tg.hypervolume(second.f, 9) >= tg.hypervolume(first.f, 9)


def test_the_batch_size_reaches_the_run(command):
    command("run zdt1 --dim 5 --max-evals 300 --batch-size 1e2 --seed 3 -o a.npz")
    expected = tg.minimize(problems.zdt1(5), max_evals=300, batch_size=100, seed=3)
    assert torch.equal(tg.Result.load("a.npz").x, expected.x)


def test_values_that_do_not_fit_are_refused(command):
    Path("x.csv").write_text("0,0,0\n1,1,1\n")
    Path("f.csv").write_text("1\n2\n3\n")
    assert "there is no x0" in command("run mine.py:problem --f0 f.csv", 1)
    assert "a row for each point" in command("run mine.py:problem --x0 x.csv --f0 f.csv", 1)
    assert "has constraints" in command("run mine.py:truss --f0 f.csv", 1)


def test_the_version_is_the_projects(command):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert tg.__version__ == project["project"]["version"] == command("--version").split()[-1]


def test_every_keyword_of_minimize_is_a_flag(command):
    keywords = inspect.signature(tg.minimize).parameters.keys() - {"problem", "executor"}
    page = command("run --help")
    assert [name for name in keywords if f"--{name.replace('_', '-')} " not in page] == []


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_runs(command, name):
    is_single = name in ("rv-gomea", "amalgam", "descent")
    problem = "sphere" if is_single else "bi_sphere --reference 11,11"
    printed = command(f"run {problem} --dim 3 --algorithm {name} --max-evals 50")
    assert f"{ALGORITHMS[name].__name__}(" in printed


def test_settings_reach_the_algorithm(command):
    command(
        "run sphere --dim 4 --black-box --algorithm rv-gomea --linkage blocks:2 --population 12 "
        "--setting width=1 --dtype float32 --max-evals 30 --out r.json"
    )
    result = tg.Result.load("r.json")
    assert result.algorithm == repr(tg.RVGOMEA(tg.linkage.Blocks(2), population=12, width=1))
    assert (result.x.dtype, result.closing_evaluations) == (torch.float32, 0)


@pytest.mark.parametrize("name", ["sphere", "zdt1"])
def test_without_settings_the_hybrid_runs_and_says_what_it_chose(command, name):
    summary = command(f"run {name} --dim 4 --max-evals 50 --seed 1")
    assert "Hybrid(): descent" in summary
    assert "slopes by autograd" in summary


def test_the_users_own_file(command):
    assert "Truss2D" in command("run mine.py:truss --max-evals 50")
    assert "The callback ended" in command("run mine.py --callback mine.py:enough")
    command("run mine.py:make --dim 5 --set label=a/b.png --set scale=-2 --max-evals 9 -o r.npz")
    result = tg.Result.load("r.npz")
    assert (result.name, len(result.x), result.f < 0) == ("a/b.png", 5, True)


def test_a_checkpoint_resumes(command):
    line = "run sphere --dim 4 --seed 1 --max-evals"
    command(f"{line} 40 --checkpoint run.pt")
    command(f"{line} 90 --checkpoint run.pt --out resumed.csv")
    command(f"{line} 90 --out whole.csv")
    assert torch.equal(tg.Result.load("resumed.csv").x, tg.Result.load("whole.csv").x)


@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.npz"])
def test_our_own_output_serves_as_start_and_as_front(command, name):
    command(f"run zdt1 --dim 3 --max-evals 15 --seed 1 --out {name}")
    first = tg.Result.load(name)
    command(f"run zdt1 --dim 3 --x0 {name} --front {name} --max-evals {len(first.x)} -o b.json")
    second = tg.Result.load("b.json")
    assert torch.equal(second.x, first.x)
    assert torch.equal(second.front, first.f)


def test_start_points_from_other_tools(command):
    np.save("vector.npy", [0.5] * 3)
    np.savetxt("column.txt", [0.5] * 3)
    Path("sheet.csv").write_text("Start\nid;x1;x2;x3\n7;0,5;0,5;0,5\n", "utf-16")
    for name in ("vector.npy", "column.txt", "sheet.csv"):
        command(f"run mine.py --x0 {name} --max-evals 1 --out r.csv")
        assert tg.Result.load("r.csv").x.tolist() == [0.5] * 3


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("walk", 2, "No such command"),
        ("run", 2, "Missing argument"),
        ("run zdt1 --max-eval 5", 2, "--max-evals"),
        ("run zdt1 --dim 2.5", 2, "not a whole number"),
        ("run zdt1 --set dim", 2, "KEY=VALUE"),
        ("run zdt1 --workers 2 --dask anywhere", 2, "not both"),
        ("run zdt1 --front two.csv --out two.csv", 2, "overwrite"),
        ("run zdt1 --workers 0", 1, "--workers must be at least 1"),
        ("run zdt11", 1, "close: zdt1"),
        ("run zdt1 --objectives 3", 1, "it takes (dim, optimum)"),
        ("run sphere --dim 1e12", 1, "Error: sphere: dim must be from 1 to 100,000,000"),
        ("run sphere --algorithm rv-gomea --clusters 3", 1, "rv-gomea has no setting clusters"),
        ("run zdt1 --clusters 3", 1, "--algorithm mo-rv-gomea"),
        ("run sphere --algorithm rv-gomea --linkage blocks", 1, "blocks:SIZE"),
        ("run absent.py:problem", 1, "no file absent.py"),
        ("run broken.py", 1, "SyntaxError"),
        ("run mine.py:absent", 1, "it has: "),
        ("run mine.py:miss", 1, "must return a Problem"),
        ("run mine.py --dim 4", 1, "dim cannot be set"),
        ("run mine.py --out absent/r.csv", 1, "no directory"),
        ("run mine.py --out r.xlsx", 1, ".csv, .json or .npz"),
        ("run mine.py --x0 absent.csv", 1, "absent.csv: No such file"),
        ("run mine.py --x0 two.csv", 1, "holds objectives"),
        ("run dtlz2 --front two.csv", 1, "2 columns of numbers, but the problem has 3"),
        ("run zdt1 --front nan.csv", 1, "line 3 holds a NaN"),
        ("run mine.py:void --max-evals 5", 1, "No point had finite values"),
    ],
)
def test_errors_are_one_line_and_come_before_the_run(command, line, status, cause):
    Path("two.csv").write_text("f1,f2\n0,1\n")
    Path("nan.csv").write_text("1,0\n\n0,nan\n")
    Path("broken.py").write_text("def f(:\n")
    assert cause in command(line, status)
    assert not Path("pids").exists()


def test_a_failing_function_is_located_and_the_best_so_far_is_saved(command):
    message = command("run mine.py:flaky --out r.json", 1)
    assert "RuntimeError: the mesh broke (mine.py, line 15)" in message
    result = tg.Result.load("r.json")
    assert (result.stop, result.f) == ("error", result.x.sum())
    with pytest.raises(RuntimeError, match="the mesh"):
        command("run mine.py:flaky --traceback")


def test_a_result_is_kept_when_its_directory_goes_away(command, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Path("gone").mkdir()
    Path("tidy.py").write_text("import os\ndef callback(_):\n    os.rmdir('gone')\n    return True")
    message = command("run mine.py --callback tidy.py --out gone/r.csv", 1)
    (spare,) = tmp_path.glob("*.npz")
    assert str(spare) in message
    assert tg.Result.load(spare).stop == "callback"


def test_a_papers_form_is_run_and_its_front_thinned(command):
    command(
        "run zdt1 --dim 4 --algorithm mo-rv-gomea --paper "
        "--max-evals 300 --seed 1 --thin 5 -o a.npz"
    )
    expected = tg.minimize(problems.zdt1(4), tg.MORVGOMEA(paper=True), max_evals=300, seed=1)
    assert torch.equal(tg.Result.load("a.npz").x, expected.thin(5).x)
    assert "--thin must be at least 1" in command("run zdt1 --thin 0", 1)
