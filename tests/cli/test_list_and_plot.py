from pathlib import Path

import pytest

import torchgomea_problems


def test_list_shows_every_built_in_problem(command):
    words = command("list").split()
    assert [n for n in torchgomea_problems.__all__ if n.replace("_", "-") not in words] == []


def test_another_package_adds_problems_and_a_broken_one_spoils_nothing(
    command, tmp_path, monkeypatch
):
    package = tmp_path / "theirs-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(
        "[torchgomea.problems]\nmy_bowl = mine:make\nzdt1 = mine:make\nbad = absent_module\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    listing = command("list")
    assert "my-bowl" in listing
    assert "absent_module are left out" in listing
    assert "theirs" in command("run my-bowl --set label=theirs --max-evals 5")
    assert "2 objectives" in command("run zdt1 --max-evals 5")


def test_results_and_plain_tables_are_drawn(command):
    command("run zdt1 --dim 3 --max-evals 40 --out r.json --out r.csv")
    Path("table.txt").write_text("cost;mass\n0,5;2\n1;1\n")
    assert command("plot r.csv --front table.txt") == "Saved r.png\n"
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    command("plot r.json --kind convergence --out r.svg")
    assert "IGD" in Path("r.svg").read_text()
    command("plot table.txt --kind parallel --out t.pdf")
    assert Path("t.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("plot absent.json", "No such file"),
        ("plot other.json", "not a torchgomea result"),
        ("plot table.txt --out table.txt", "must end in"),
        ("plot table.txt --kind convergence", "no history"),
    ],
)
def test_plot_errors(command, line, cause):
    Path("other.json").write_text("[1, 2]")
    Path("table.txt").write_text("1 2\n")
    assert cause in command(line, 1)
