from math import pi
from pathlib import Path

import numpy as np
import pytest

import torchgomea as tg
import torchgomea_problems as problems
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


OPTUNA = (
    ",number,value,datetime_start,duration,params_{},params_{},user_attrs_note,state"
    " / 0,0,,2024-05-01 12:00:00.25,0 days 00:00:01.5,2,1,,FAIL"
    ' / 1,1,0.5,2024-05-01 12:00:02.75,,4,3,"two\nlines",COMPLETE'
)


@pytest.mark.parametrize(
    "text",
    [
        "depth,width / m,m / 2,1 / 4,3",
        "Run 7, May / depth,width / mm,kg / 2,1 / 4,3",
        "depth,width / ,m / 2,1 / depth,width / ,m / 4,3",
        "Depth (m),Width (m) / 2,1 / 4,3",
        "Depth [m];Width in mm / 2;1 / 4;3",
        "depth_m,width/m,ratio / 2,1,0.5 / 4,3,0.75",
        '"Depth\n(m)","Width\n(m)" / 2,1 / 4,3',
        "Depth (m)  Width (m) / 2 1 / 4 3",
        "# depth width / 2,1 / 4,3",
        "# columns: depth, width / 2 1 / 4 3",
        '"depth" "width" / "a" 2 1 / "b" 4 3',
        "x0 (depth),x1 (width) / 2,1 / 4,3",
        "Depth (m),2,4 / Width (m),1,3",
        "name,Depth (m),Width (m) / #1,2,1 / #2,4,3",
        "x1,x0,width error,depth error / 2,1,0,0 / 4,3,0,0",
        "name,x1,x0 / least width,2,1 / least depth,4,3",
        "width,dpeth / 1,2 / 3,4",
        OPTUNA.format("depth", "width"),
        OPTUNA.format("x1", "x0"),
    ],
)
def test_names_are_found_beside_units_and_other_words(write, text):
    assert read_points(write(text), "x", 2, ("width", "depth")).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("names", "header"),
    [
        (("d", "D"), "D (mm),d (mm)"),
        (("m", "depth"), "Depth (m),m (kg)"),
        (("depth", "wall_depth"), "params_wall_depth,params_depth"),
        (("width (m)", "depth (m)"), "Depth,Width"),
        (("w[0]", "w[1]"), "w[1] (kg),w[0] (kg)"),
    ],
)
def test_similar_names_get_their_own_columns(write, names, header):
    assert read_points(write(f"{header} / 2,1"), "x", 2, names).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dpeth,width / 2,1", "'width' in the place of 'depth'"),
        ("min width,max width,depth / 1,3,2", r"'width' more than once \(min width, max width\)"),
        ("# depth and then width / 2,1", "names in another order"),
        ("depth,width,cost / ,1,9", "line 2, column 1: it is empty"),
        ("id,width,depth / a,1, / b,, / c,3,4", "line 2, column 3: it is empty"),
        ("id,width,depth / a,1 / b,3,4", "line 2 has 2 values|line 3 has 3 values"),
        ("a,1, / b,3,4", "line 2 has 3 values"),
        ("width,depth,cost / 1,2,9 / 3,4", "line 3 has 2 values"),
        ("id,width,depth / 1,1,2 / 2,3,4 / Median,2,3", "line 4 is a summary"),
        ("name,width,depth / #1,1,2 / #2,3,n/a", "line 3, column 3: 'n/a'"),
    ],
)
def test_no_column_is_swapped_and_no_row_lost_in_silence(write, text, cause):
    with pytest.raises(ValueError, match=f"t.csv.*({cause})"):
        read_points(write(text), "x", 2, ("width", "depth"))


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_a_results_names_are_matched_in_the_same_way(tmp_path, suffix):
    problem = tg.Problem(lambda x: x.sum(-1), 2, bounds=(0, 5), names=["Depth", "Width"])
    tg.minimize(problem, x0=[2, 1], max_evals=1).save(path := tmp_path / f"r.{suffix}")
    assert read_points(path, "x", 2, ("width", "depth")).tolist() == [[1, 2]]
    with pytest.raises(ValueError, match="'Width' in the place of 'height'"):
        read_points(path, "x", 2, ("width", "height"))


@pytest.mark.parametrize(
    "text",
    [
        "id,f0,f1 / #1,1,2 / #2,3,4",
        "id,f0,f1 / best,1,2 / # 2 more of 300 / #2,3,4",
        "# seed 5 / #\tcost\tmass / #1\t1\t2 / # the knee / #2\t3\t4",
        'id;f0;f1 / "#A";1;2 / "#B";3;4',
        "#1 1 2 / #2 3 4",
        "f0,f1 / #1,2 / 1,2 / #5,6 / 3,4",
        "id,f0,f1 / 1,1,2 / #2,5,6 / 3,3,4",
        "id,f0,f1 / a,1,2 / #b,5,6 / c,3,4",
        "f0,f1,time / 1,2, / 3,4,0.5",
        "f0,f1,time / 1,2,0.5 / 3,4,",
        'f0,f1,note / 1,2," / 3,4,"',
        "time,f0,f1,note / #N/A,1,2,3 s / 0.5,3,4,redone",
        "day;f0;f1 / 01.05.2024;1,0;2,0 / 02.05.2024;3,0;4,0",
        "f0,1,3 / time,,5 / f1,2,4",
    ],
)
def test_labels_comments_and_unused_cells_leave_the_points_alone(write, text):
    assert read_points(write(text), "f", 2).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("separator", [" ", "\t", ","])
def test_a_front_may_start_at_0_1(tmp_path, separator):
    front = problems.zdt3().front.numpy()
    np.savetxt(path := tmp_path / "ZDT3.pf", front, "%.9g", separator)
    assert path.read_text().startswith(f"0{separator}1\n")
    np.testing.assert_allclose(read_points(path, "f", 2), front, rtol=1e-8)


@pytest.mark.parametrize(
    "rows",
    ["0.0,1.0 / 0.5,0.3 / 1.0,0.0", "0.3,0.2 / 0.1,0.7 / 0.6,0.4", "10.5,-1.5 / 11.0,-2.0"],
)
def test_the_numbers_that_pandas_gives_to_columns_are_no_point(write, rows):
    with pytest.raises(ValueError, match="line 1 is ambiguous"):
        read_points(write(f"0,1 / {rows}"), "f", 2)


@pytest.mark.parametrize("written", ["0.10000000149011612", "0.100000001490116", "0.100000001"])
def test_a_float32_result_with_a_fixed_variable_is_a_start(command, written):
    Path("fixed.py").write_text(
        "import torchgomea as tg\n"
        "problem = tg.Problem(lambda x: x.sum(-1), 3, bounds=[(0, 1), (0.1, 0.1), (0, 1)])"
    )
    command("run fixed.py --dtype float32 --max-evals 20 --seed 1 --out r.csv")
    text = Path("r.csv").read_text()
    assert ",0.10000000149011612," in text
    Path("r.csv").write_text(text.replace("0.10000000149011612", written))
    command("run fixed.py --x0 r.csv --max-evals 1 --out again.json")
    first, _, last = tg.Result.load("r.csv").x.tolist()
    assert tg.Result.load("again.json").x.tolist() == [first, 0.1, last]
