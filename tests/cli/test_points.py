from math import pi
from pathlib import Path

import numpy as np
import pytest

import torchgomea as tg
from torchgomea.cli.points import read_points, read_start_points


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "t.csv").write_text(text.replace(" / ", "\n"))
        return tmp_path / "t.csv"

    return write


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x2,3 / x0,1 / x1,2", [[1, 2, 3]]),
        ("name;value / X_3;3 / X_1;1,5 / X_2;2", [[1.5, 2, 3]]),
        ("x[2] = 3 / x[0] = 1,5 / x[1] = 2,5", [[1.5, 2.5, 3]]),
        ("x2: 3 / x0: 1 / x1: 2", [[1, 2, 3]]),
        (",0 / x2,3 / x0,1 / x1,2", [[1, 2, 3]]),
        ("value,name / 2,x1 / 1,x0", [[1, 2]]),
        ("f0,9 / x1,2 / x0,1 / violation,0", [[1, 2]]),
        ("id,name,lower,start / 1,x1,0,2 / 2,x0,0,1", [[1, 2]]),
        ("width,3 / height,1", [[3, 1]]),
        ("x0 / 3 / 1", [[3, 1]]),
        ("x1,2,4 / x0,1,3", [[1, 2], [3, 4]]),
        (",a,b,c / x0,1,3,5 / x1,2,4,6", [[1, 2], [3, 4], [5, 6]]),
        ("variable,a,b / width,1,3 / height,2,4", [[1, 2], [3, 4]]),
        ("name,start 1,start 2 / width,1,3 / height,2,4", [[1, 2], [3, 4]]),
        ("name,width,height / run 1,1,2 / run 2,3,4", [[1, 2], [3, 4]]),
        (",width,height / 0,1,2 / 1,3,4", [[1, 2], [3, 4]]),
        (",x0,x1 / x1,1,2 / x2,3,4", [[1, 2], [3, 4]]),
        ("D1,1,2 / E1,3,4 / F1,5,6", [[1, 2], [3, 4], [5, 6]]),
        ("x1,y1,x2,y2 / 1,2,3,4", [[1, 2, 3, 4]]),
        ("x1,1 / y1,2 / z1,3 / x2,4 / y2,5 / z2,6", [[1, 2, 3, 4, 5, 6]]),
        ("x1,x2,angle / 1,2,3", [[1, 2, 3]]),
    ],
)
def test_a_table_is_read_by_its_names_and_labels(write, text, expected):
    assert read_points(write(text), "x", len(expected[0])).tolist() == expected


@pytest.mark.parametrize("columns", [2, None])
def test_so_is_a_front(write, columns):
    assert read_points(write("f2,2,4 / f1,1,3"), "f", columns).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("width,1,3 / height,2,4", 2, r"square, so its rows \(width, height\) may be"),
        ("x0,1 / x0,2 / x1,3", 3, "have one number"),
        ("x0,x1,x3 / 1,2,3", 3, "have a gap"),
        ("x0,1,2,3 / x1,4,5,6", 3, "names 2 variables"),
        ("v2,3 / v0,1 / v1,2", 3, "out of order"),
        ("v2,v1 / 1,2", 2, "out of order"),
        ("f0,1,3 / f1,2,4", 2, "holds objectives"),
        ("id,x1,x2 / 7,1,2", 3, "names 2 variables"),
        ("x1,x2,cost / 1,2,9", 3, "names 2 variables"),
        ("x2,y2,x1,y1 / 1,2,3,4", 4, "names 2 variables"),
    ],
)
def test_what_the_labels_leave_open_is_refused(write, text, columns, cause):
    with pytest.raises(ValueError, match=f"t.csv.*{cause}"):
        read_points(write(text), "x", columns)


@pytest.mark.parametrize(
    ("written", "bound", "expected"),
    [
        ("3.141592654", pi, pi),
        ("3.142", pi, pi),
        ("0.666666666666667", 2 / 3, 2 / 3),
        ("0.3", 0.7 - 0.4, 0.7 - 0.4),
        ("1.24E+08", 123_567_890, 123_567_890),
        ("0.00", -1e-6, -1e-6),
        ("3.143", pi, 3.143),
        ("3", 2.6, 3),
        ("0", -0.1, 0),
    ],
)
def test_only_a_rounded_bound_is_put_back(write, capsys, written, bound, expected):
    problem = tg.Problem(sum, 2, bounds=(-5, bound))
    assert read_start_points(write(f"x0,x1 / -1,{written}"), problem).tolist() == [[-1, expected]]
    assert ("rounding" in capsys.readouterr().err) == (bound == expected)


def test_the_command_starts_on_a_rounded_bound(command):
    Path("edge.py").write_text(
        "import torchgomea as tg\nproblem = tg.Problem(lambda x: -x.sum(-1), 2, bounds=(0, 2 / 3))"
    )
    Path("sheet.csv").write_text("X1;X2\n0,67;0,67\n")
    np.save("single.npy", np.float32([2 / 3] * 2))
    for name in ("sheet.csv", "single.npy"):
        command(f"run edge.py --x0 {name} --max-evals 1 --out r.json")
        assert tg.Result.load("r.json").x.tolist() == [2 / 3] * 2


def test_the_commands_error_carries_the_advice(command):
    Path("narrow.py").write_text(
        "import torch, torchgomea as tg\n"
        "problem = tg.Problem(lambda x: x @ torch.ones(2), 2, bounds=(0, 1))"
    )
    message = command("run narrow.py", 1)
    assert ".to(torch.float64)" in message
    assert "`result`" not in message
