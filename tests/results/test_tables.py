import itertools
from pathlib import Path

import numpy as np
import pytest

from torchgomea.cli.points import points_of_table
from torchgomea.results import text_files
from torchgomea.results.tables import read_table

ROWS = [[0.5, -1.25, 3], [1234.5, 0.001, 2]]


@pytest.fixture
def read(tmp_path):
    def read(contents, columns=None):
        path = tmp_path / "table.csv"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_table(path, columns)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25,3\n1234.5,0.001,2",
        "0.5, -1.25, 3,\r1234.5, 1e-3, 2,\r",
        "Run 7, 12 May 2024\n\nx0,x1,x2\nmm,mm,kg\n0.5,-1.25,3\n,,\n\n1234.5,0.001,2\n",
        "2024\na;b;c\n0,5;-1,25;3\n1.234,5;0,001;2\n",
        "sep=;\n0,5;\u22121,25;3\n1\u202f234,5;1,0E-03;2\n",
        '"a","b","c"\n"0,5","-1,25","3"\n"1234,5","0,001","2"\n',
        '0.5,-1.25,3\n"1,234.5",0.001,2\n',
        "# made by hand\n  .5\t -1.25   +3\n 1234.5\t1.0D-3  2.\n",
        ",a,b,c\n0,0.5,-1.25,3\n1,1234.5,0.001,2\n",
        ",0,1,2\n0,0.5,-1.25,3\n1,1234.5,0.001,2\n",
        "name,a,b,c\nfirst try,0.5,-1.25,3\nsecond,1234.5,0.001,2\n",
        "a,b,c\n0.5,-1.25,3\na,b,c\n1234.5,0.001,2\n",
        "```csv\n0.5,-1.25,3\n1234.5,0.001,2\n```\n",
    ],
)
def test_layouts(read, text):
    assert read(text, 3).values.tolist() == ROWS


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    table = read("Größe\tb\tc\r\n0,5\t-1,25\t3\r\n1234,5\t0,001\t2\r\n".encode(encoding))
    assert (table.names[0], table.values.tolist()) == ("Größe", ROWS)


def test_random_tables_survive_every_mix_of_habits(read):
    rng = np.random.default_rng(0)
    habits = itertools.product(",;\t |", ".,", ["", "Trial 3; by A, B\n"], [False, True], [1, 2, 5])
    for delimiter, mark, title, header, width in habits:
        if delimiter == mark:
            continue
        values = rng.normal(size=(rng.integers(1, 5), width)) * 10.0 ** rng.integers(-8, 8)
        rows = [[f"x{i}" for i in range(width)]] * header
        rows += [[repr(value).replace(".", mark) for value in row] for row in values.tolist()]
        text = title + "\n".join(map(delimiter.join, rows))
        assert read(text, width).values.tolist() == values.tolist(), text


def test_numpys_header_names_the_columns(tmp_path):
    np.savetxt(tmp_path / "t.txt", ROWS, header="x_2 f1 x_1")
    table = read_table(tmp_path / "t.txt")
    assert (table.values.tolist(), table.numbered("x"), table.numbered("f")) == (ROWS, [2, 0], [1])


def test_names_survive_an_empty_last_column(read):
    assert read("f0,x0,notes\n1,2,\n3,4,\n").names == ["f0", "x0"]


def test_the_expected_width_settles_what_a_lone_comma_is(read):
    assert read("1,5\n2,25\n", 2).values.tolist() == [[1, 5], [2, 25]]
    assert read("1,5\n2,25\n", 1).values.tolist() == [[1.5], [2.25]]
    assert read("0,1\n0.25,0.5\n1,0\n", 2).values.tolist() == [[0, 1], [0.25, 0.5], [1, 0]]


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ("", "no row of numbers"),
        ("x0,x1\n", "no row of numbers"),
        ("1,2,3\n\n4,5\n", "line 3 has 2 values, but line 1 has 3"),
        ("0.5,O.3\n1,2\n", "line 1, column 2: 'O.3' is not a number"),
        ("1,abc,3\n", "line 1, column 2: 'abc'"),
        ("1,,3\n4,5,6\n", "line 1, column 2: it is empty"),
        ("a,b\n1,2\n#DIV/0!,2\n", "line 3, column 1: '#DIV/0!'"),
        ("a,b\n1 mm,2\n3 mm,4\n", "line 2, column 1: '1 mm'"),
        ("n,a\np,1\nq,2\nTotal,3\n", "line 4 is a summary"),
        ("0,5;1\n0.5;2\n", "mixed .0.5 on line 2, 0,5 on line 1"),
        ("1,234\t2\n5\t6\n", "1,234 on line 1 is ambiguous"),
        ("1.234;0,5\n", "1.234 on line 1 is ambiguous"),
        ("0,1\n0.5,0.25\n", "line 1 is ambiguous"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, contents, cause):
    with pytest.raises(ValueError, match=f"table.csv.*{cause}"):
        points_of_table(read(contents), Path("table.csv"), "x", None)


def test_a_file_above_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text_files.MAX_TEXT_BYTES + 1)
    with pytest.raises(ValueError, match="above the limit of 1,024 MiB"):
        read_table(tmp_path / "huge.csv")
