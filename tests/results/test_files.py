import json
import os
from dataclasses import fields, replace
from math import inf, nan
from pathlib import Path

import numpy as np
import pytest
import torch

import torchgomea as tg
from torchgomea.results.evaluated import Evaluated
from torchgomea.results.files.saving import check_result_path

SUFFIXES = pytest.mark.parametrize("suffix", [".csv", ".json", ".npz"])
IN_CSV = ("x", "f", "violation", "feasible")


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


FRONT = tg.Result(
    x=tensor([[0.1, 1 / 3, -1e-300], [2, 1e300, 0]]),
    f=tensor([[0.25, 0.5], [1, 0]]),
    violation=tensor([0, 0]),
    feasible=True,
    evaluations=12.5,
    seconds=0.75,
    stop=tg.Stop.MAX_EVALS,
    history={"evaluations": [1.0, 5.0, 12.5], "igd": [nan, inf, 0.1]},
    reference=tensor([1.1, 1.1]),
    front=tensor([[0, 1], [1, 0]]),
    name='Träger, "two"',
    algorithm="MORVGOMEA()",
    seed=2**64 - 1,
    closing_evaluations=2,
)
BARE = replace(FRONT, feasible=False, history={}, reference=None, front=None, name=None, seed=None)
RESULTS = {
    "front": FRONT,
    "one point": replace(FRONT, x=FRONT.x[:1], f=FRONT.f[:1], violation=tensor([0])),
    "infeasible": replace(BARE, x=tensor([1]), f=tensor(2), violation=tensor(0.5)),
    "no point": replace(BARE, x=tensor([nan]), f=tensor(nan), violation=tensor(inf)),
    "picked": FRONT.pick((0, 1)),
    "not finite": replace(FRONT, f=tensor([[nan, 0.5], [1, 0]])),
    "infinite": replace(BARE, f=tensor([[inf, 0.5], [nan, nan]])),
    "no front": replace(BARE, x=FRONT.x[:0], f=FRONT.f[:0], violation=tensor([])),
}


def assert_same(found, expected, suffix):
    for name in IN_CSV if suffix == ".csv" else [field.name for field in fields(expected)]:
        ours, theirs = getattr(found, name), getattr(expected, name)
        if isinstance(theirs, torch.Tensor):
            torch.testing.assert_close(ours, theirs, rtol=0, atol=0, equal_nan=True)
        else:
            np.testing.assert_equal(ours, theirs)


@SUFFIXES
@pytest.mark.parametrize("case", RESULTS)
def test_a_result_loads_back_exactly(tmp_path, suffix, case):
    RESULTS[case].save(path := tmp_path / f"result{suffix.upper()}")
    assert_same(tg.Result.load(str(path)), RESULTS[case], suffix)
    assert list(tmp_path.iterdir()) == [path]


@SUFFIXES
def test_files_of_format_1_still_load(suffix):
    path = Path(__file__).parent / "results_format_1" / f"front{suffix}"
    assert_same(found := tg.Result.load(path), FRONT, suffix)
    assert (found.evaluations, found.closing_evaluations, found.seconds) == (12.5, 2, 0.75)
    assert found.stop == FRONT.stop


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_float32_is_kept(tmp_path, suffix, device):
    x = FRONT.f.to(device, torch.float32) / 3
    replace(FRONT, x=x, f=x, violation=x[:, 0]).save(tmp_path / f"r{suffix}")
    torch.testing.assert_close(tg.Result.load(tmp_path / f"r{suffix}").x, x.cpu(), rtol=0, atol=0)


def test_other_tools_read_the_files(tmp_path):
    for name in ("r.csv", "r.json", "r.npz"):
        FRONT.save(tmp_path / name)
    table = np.loadtxt(tmp_path / "r.csv", delimiter=",", skiprows=1)
    strict = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    arrays = dict(np.load(tmp_path / "r.npz", allow_pickle=False))
    assert table[:, 2:5].tolist() == strict["x"] == arrays["x"].tolist() == FRONT.x.tolist()


@pytest.mark.parametrize(
    "change",
    [
        str.upper,
        lambda text: text.title(),
        lambda text: text.replace(",0.0\n", ",0.00E+00\n"),
        lambda text: "\n".join(
            map(",".join, zip(*(r.split(",") for r in text.split()), strict=True))
        ),
    ],
)
def test_a_csv_loads_after_a_spreadsheet_has_restyled_it(tmp_path, change):
    FRONT.save(path := tmp_path / "r.csv")
    path.write_text(change(path.read_text()))
    assert_same(tg.Result.load(path), FRONT, ".csv")


def test_a_csv_with_a_repeated_column_is_refused(tmp_path):
    FRONT.save(path := tmp_path / "r.csv")
    path.write_text(path.read_text().replace("x2", "x1"))
    with pytest.raises(ValueError, match="x columns are lost or repeated"):
        tg.Result.load(path)


def test_a_csv_is_the_points_alone(tmp_path):
    FRONT.save(path := tmp_path / "r.csv")
    assert path.read_text().splitlines()[::2] == [
        "f0,f1,x0,x1,x2,violation",
        "1.0,0.0,2.0,1e+300,0.0,0.0",
    ]
    assert tg.Result.load(path).stop == "unknown"


@pytest.mark.parametrize("suffix", [".json", ".npz"])
@pytest.mark.parametrize("rows", [0, 2])
@pytest.mark.parametrize("constrained", [False, True])
def test_a_record_loads_back_exactly(tmp_path, suffix, rows, constrained):
    tensors = [FRONT.x, tensor([[nan, -inf], [1, 2]])]
    tensors += [tensor([inf, 0.5]), tensor([[nan], [0.5]])] * constrained
    record = Evaluated(*(values[:rows] for values in tensors), left_out=7)
    replace(FRONT, evaluated=record).save(path := tmp_path / f"r{suffix}")
    assert_same(tg.Result.load(path).evaluated, record, suffix)


@SUFFIXES
def test_a_cut_off_file_is_refused_by_name(tmp_path, suffix):
    FRONT.save(path := tmp_path / f"cut{suffix}")
    whole = path.read_bytes()
    for length in (0, 10, len(whole) - 12):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"cut{suffix}"):
            tg.Result.load(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"torchgomea_format": 2}, "has format 2.*upgrade"),
        ({"x": [[1, 2]]}, "x has shape"),
        ({"stop": "lunch"}, "damaged"),
        ({"names": ["a"]}, "damaged: names must have 3 names"),
        ({"maximize": [True]}, "damaged: maximize must be"),
        ({"evaluated": {"x": [[1, 2, 3]], "f": [1]}}, "evaluated f has shape"),
    ],
)
def test_foreign_contents_are_refused(tmp_path, change, cause):
    FRONT.save(path := tmp_path / "r.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=cause):
        tg.Result.load(path)


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "r.npz", torchgomea_format=1, x=np.array([{}], dtype=object))
    with pytest.raises(ValueError, match="allow_pickle"):
        tg.Result.load(tmp_path / "r.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    FRONT.save(path := tmp_path / "r.csv")
    before = path.read_bytes()

    def full_disk(_):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        RESULTS["one point"].save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("r.txt", "must end in"), ("absent/r.csv", "no directory"), ("d.csv", "is a directory")],
)
def test_bad_paths_are_found_early(tmp_path, name, cause):
    (tmp_path / "d.csv").mkdir()
    with pytest.raises((ValueError, OSError), match=cause):
        check_result_path(tmp_path / name)


@pytest.mark.parametrize("case", ["not finite", "no point"])
def test_a_csv_loads_after_pandas_has_emptied_its_nans(tmp_path, case):
    RESULTS[case].save(path := tmp_path / "r.csv")
    path.write_text(path.read_text().replace("nan", ""))
    assert_same(tg.Result.load(path), RESULTS[case], ".csv")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.5,0.1,", "0.5,,", "line 2, column 3: it is empty"),
        ("0.25,", "n/a,", "line 2, column 1: 'n/a'"),
        ("x1", "depth", "x columns are lost"),
        ("f1", "mass", "2 points, but only one objective"),
    ],
)
def test_a_csv_that_would_lose_a_value_is_refused(tmp_path, old, new, cause):
    FRONT.save(path := tmp_path / "r.csv")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"r.csv.*{cause}"):
        tg.Result.load(path)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_float32_result_with_a_fixed_variable_is_a_start(tmp_path, dtype):
    problem = tg.Problem(lambda x: x.sum(-1), 3, bounds=[(0, 1), (0.1, 0.1), (0.7, 0.7)])
    earlier = tg.minimize(problem, max_evals=20, seed=1, dtype=torch.float32)
    earlier.save(path := tmp_path / "r.csv")
    again = tg.minimize(problem, x0=tg.Result.load(path), max_evals=1, dtype=dtype)
    assert again.x.equal(torch.tensor([float(earlier.x[0]), 0.1, 0.7], dtype=dtype))
    with pytest.raises(ValueError, match="within the bounds"):
        tg.minimize(problem, x0=[0.5, 0.1 + 1e-9, 0.7], max_evals=1)
