import csv
import io
import random
import re
from dataclasses import replace

import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.fixtures.make_pending import DIRECTORY, named_front

AWKWARD = [
    *("a,b", 'say "hi"', '"', "two\nlines", "\r=1", "\t=1", "Träger", "質量", "\ufeffa", "a\0"),
    *("x0", "x1", "f0", "f1", "X2", "x0 (mm)", "x1 (%41)", "violation", "Seconds", "x_columns"),
    *("torchgomea_format", "maximize_f0", "picked_point", "dim", "front", "history", "id", "total"),
    *("1.5", "nan", "1 2", "1;2", "#a", "% a", "//a", "sep=;", ";", "|", " a", "a ", "a'", "50%"),
    *("=1+1", "+a", "-a", "@a", " =a", "a;=b", 'a; "-b', "a\t@b", "a,+b", "a\n=b", "\uff1d1"),
    *("\x1b[2J", "a\u2028b", "a\ud800", "a;", "a\\nb"),
]
NAMES = [
    pytest.param(tuple(names[:3]), tuple(names[3:]), id=str(place))
    for place, name in enumerate(AWKWARD)
    for others in [random.Random(place).sample([n for n in AWKWARD if n != name], 3)]
    for names in [[*others[:2], name, name, others[2]] if place % 2 else [name, *others, "last"]]
]
VALUES = torch.arange(1, 11, dtype=torch.float64).reshape(2, 5) / 7
BEAM = tg.Result(
    VALUES[:, :3],
    VALUES[:, 3:],
    torch.zeros(2, dtype=torch.float64),
    True,
    9,
    1,
    tg.Stop.MAX_EVALS,
    names=("width", "height", "depth"),
    objective_names=("cost", "mass"),
)


def assert_loads(path, expected):
    found = tg.Result.load(path)
    assert (found.names, found.objective_names) == (expected.names, expected.objective_names)
    assert torch.equal(found.x, expected.x)
    assert torch.equal(found.f, expected.f)


def as_headed(result):
    """A heading has no control character, and no formula after a separator."""

    def heading(name):
        shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
        return re.sub(r"""[,;](?=[\s"']*[-=+])""", " ", shown)

    both = {field: getattr(result, field) for field in ("names", "objective_names")}
    return replace(result, **{field: n and tuple(map(heading, n)) for field, n in both.items()})


def rewrite(path, change):
    rows = change(list(csv.reader(io.StringIO(path.read_text("utf-8")))))
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


@pytest.mark.parametrize(("names", "objective_names"), NAMES)
def test_any_names_load_back_and_make_no_formula(tmp_path, names, objective_names):
    for given in ((names, objective_names), (names, None), (None, objective_names)):
        result = replace(BEAM, names=given[0], objective_names=given[1])
        for suffix in (".json", ".npz", ".csv"):
            result.save(path := tmp_path / f"r{suffix}")
            assert_loads(path, as_headed(result) if suffix == ".csv" else result)
        header, *rows = path.read_text("utf-8").splitlines()
        assert not re.search(r"""(^|[,;\t])[\s"']*[=+\-@\uff1d]""", header)
        [cells] = csv.reader([header])
        assert len(set(cells)) == len(cells) == np.loadtxt(rows, delimiter=",").shape[1]


def test_other_tools_find_the_names(tmp_path):
    names, objective_names = ("x", 'b, "in"', "Träger"), ("seconds", "f2")
    replace(BEAM, names=names, objective_names=objective_names).save(path := tmp_path / "r.csv")
    with path.open(newline="", encoding="utf-8") as file:
        row = next(csv.DictReader(file))
    assert [float(row[name]) for name in (*names, "seconds", "f1 (f2)")] == VALUES[0].tolist()


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: zip(*rows, strict=True),
        lambda rows: [[*rows[0], "notes"], *([*row, ""] for row in rows[1:])],
        lambda rows: [[index, *row] for index, row in zip(["", 0, 1], rows, strict=True)],
    ],
)
def test_a_named_csv_loads_when_turned_or_added_to(tmp_path, change):
    BEAM.save(path := tmp_path / "r.csv")
    rewrite(path, change)
    assert_loads(path, BEAM)


def test_a_named_csv_can_be_edited(tmp_path):
    BEAM.save(path := tmp_path / "r.csv")
    assert path.read_text().startswith("cost,mass,width,height,depth,violation,minimize_cost,")
    rewrite(path, lambda rows: [[row[i] for i in (7, 4, 1, 5, 0, 2, 6)] for row in rows])
    names = {"names": ("depth", "width"), "objective_names": ("mass", "cost")}
    assert_loads(path, replace(BEAM, x=BEAM.x[:, [2, 0]], f=BEAM.f.flip(1), **names))
    path.write_text(path.read_text().replace(",cost,", ",price,"))
    with pytest.raises(ValueError, match="objective cost, but not its column"):
        tg.Result.load(path)


@pytest.mark.parametrize("name", ["named.csv", "picked.csv"])
def test_a_csv_of_format_1_keeps_its_names_and_totals(name):
    expected = named_front() if name == "named.csv" else named_front().pick()
    assert_loads(DIRECTORY / name, expected)
    found = tg.Result.load(DIRECTORY / name)
    assert (found.evaluations, found.seconds, found.stop) == (9, 1.5, "stalled")
    assert found.maximize == (False, True)


@pytest.mark.parametrize("order", [[1, 0, 2, 3, 4], [0, 1, 3, 2, 4], [0, 1, 2, 3]])
def test_its_moved_columns_are_refused_until_they_are_numbered(tmp_path, order):
    (path := tmp_path / "r.csv").write_bytes((DIRECTORY / "named.csv").read_bytes())
    rewrite(path, lambda rows: [[row[i] for i in order] + row[5:] for row in rows])
    with pytest.raises(ValueError, match=r"r\.csv: its named columns were moved"):
        tg.Result.load(path)
    if len(order) == 5:
        numbered = [["f0", "f1", "x0", "x1", "x2"][i] for i in order]
        rewrite(path, lambda rows: [numbered + rows[0][5:], *rows[1:]])
        assert_loads(path, replace(BEAM, names=None, objective_names=None))


def test_the_summary_shows_the_names():
    assert "2 points of 2 objectives: cost, mass\n" in repr(BEAM)
    assert "shape [2, 3]: width, height, depth\n" in repr(BEAM)
    point = replace(BEAM, x=BEAM.x[0] * 7, f=torch.tensor(2.5), objective_names=("cost",))
    assert "cost = 2.5\n" in repr(point)
    assert "width = 1, height = 2, depth = 3\n" in repr(point)
    many = replace(point, x=torch.zeros(500), names=tuple(f"v{i}" for i in range(500)))
    assert "v19 = 0, ... 500 in all\n" in repr(many)


def test_no_control_character_reaches_the_terminal():
    text = repr(replace(BEAM, name="a\x1b[2J", names=("b\n", "c\x9b", "d\u202e")))
    assert r"b\n, c\x9b, d\u202e" in text
    assert text.replace("\n", "").isprintable()
