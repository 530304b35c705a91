"""A user's problem with names, kinds of variables and an equality, through the command."""

from pathlib import Path

import pytest
import torch
from click.testing import CliRunner

import torchgomea as tg
from torchgomea.cli import main
from torchgomea.cli.points import read_points

BEAM = """
import torch
import torchgomea as tg

def fn(x):
    return torch.stack([x[:, 0] * x[:, 1], x[:, 1] + x[:, 2].cos()], 1)

def problem(**more):
    return tg.Problem(
        (lambda x: (fn(x), x[:, :1] - 3)) if "constraints" in more else fn,
        3, lower=[1, 0.01, 0], upper=[6, 100, 6],
        objectives=2, maximize=[False, True], integer=[True, False, False], **more,
        log=[False, True, False], periodic=[False, False, True],
        names=["ribs", "=gauge", "x0"], objective_names=["cost, $", "f0"],
    )
"""
RUN = "run beam.py --seed 1 --set constraints=1 --set equalities=1"


@pytest.fixture(autouse=True)
def _beam(command):
    Path("beam.py").write_text(BEAM)


@pytest.mark.parametrize("name", ["r.csv", "r.json", "r.npz"])
def test_a_result_has_the_names_and_starts_the_next_run(command, name):
    assert "ribs, =gauge, x0" in command(f"{RUN} --max-evals 200 --out {name}")
    first = tg.Result.load(name)
    assert (first.objective_names, first.maximize) == (("cost, $", "f0"), (False, True))
    assert first.feasible
    assert (first.x[:, 0] == 3).all()
    settings = "--algorithm mo-rv-gomea --population 20"
    command(f"{RUN} --x0 {name} --front {name} {settings} --max-evals 3 --record --out s.json")
    second = tg.Result.load("s.json")
    torch.testing.assert_close(second.evaluated.x, first.x[:3])
    assert torch.equal(second.front, first.f)
    command(f"plot {name} --front {name} --out r.svg")
    assert "cost, $" in Path("r.svg").read_text()


def test_a_named_csv_gives_known_values(command):
    command("run beam.py --seed 1 --max-evals 200 --out r.csv")
    command("run beam.py --seed 1 --x0 r.csv --f0 r.csv --max-evals 3 --record --out s.npz")
    first, second = tg.Result.load("r.csv"), tg.Result.load("s.npz")
    assert second.f[:, 1].max() >= first.f[:, 1].max()
    assert not torch.isin(second.evaluated.f[:, 0], first.f[:, 0]).any()


def test_a_checkpoint_carries_the_record(command):
    command(f"{RUN} --max-evals 77 --record --checkpoint state.pt")
    command(f"{RUN} --max-evals 200 --checkpoint state.pt --out resumed.npz")
    command(f"{RUN} --max-evals 200 --record --out unbroken.json")
    resumed, unbroken = (tg.Result.load(n).evaluated for n in ("resumed.npz", "unbroken.json"))
    assert len(resumed) == 200
    assert torch.equal(resumed.x, unbroken.x)
    assert torch.equal(resumed.g, unbroken.g)


def test_a_record_that_no_file_keeps_is_warned_of(command):
    assert "keeps the record" in command(f"{RUN} --max-evals 5 --record --out r.csv")
    assert "Warning" not in command(f"{RUN} --max-evals 5 --record --out r.csv --out r.npz")


@pytest.mark.parametrize("name", ["r.csv", "r.json"])
def test_names_put_a_results_columns_in_the_problems_order(command, name):
    command(f"{RUN} --max-evals 50 --out {name}")
    points = read_points(Path(name), "x", 3, ("x0", "ribs", "=gauge"))
    assert points.tolist() == tg.Result.load(name).x[:, [2, 0, 1]].tolist()


@pytest.mark.parametrize("text", ["cost;Height;width\n9;2;1\n", "height,2\nwidth,1\n"])
def test_names_choose_the_columns_or_rows_of_a_table(text):
    (path := Path("start.csv")).write_text(text)
    assert read_points(path, "x", 2, ("width", "height")).tolist() == [[1, 2]]


def test_a_name_that_heads_two_columns_is_refused():
    (path := Path("start.csv")).write_text("a,b,a\n1,2,3\n")
    with pytest.raises(ValueError, match="has 'a' more than once"):
        read_points(path, "x", 2, ("a", "b"))


def test_a_name_outside_the_outputs_code_page_is_escaped():
    words = ["run", "beam.py", "--set", "name=Tr\xe4ger \u6881", "--max-evals", "5"]
    outcome = CliRunner(charset="cp1252").invoke(main, words)
    assert outcome.exit_code == 0
    assert "Tr\xe4ger \\u6881" in outcome.output


def test_a_tables_header_labels_its_plot(command):
    Path("table.csv").write_text("price,weight\n1,2\n2,1\n")
    command("plot table.csv --out t.svg")
    assert "weight" in Path("t.svg").read_text()
