"""Results on disk. JSON and NPZ hold everything; CSV is a plain table of the points."""

import json
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
import torch

from torchgomea.base.files import check_writable, replacing
from torchgomea.base.host import Array, to_host
from torchgomea.results.stop import Stop
from torchgomea.results.tables import Table, numbered_names, read_table
from torchgomea.results.text_files import read_text

Fields = dict[str, Any]  # the attributes of a `Result`

FORMAT = 1  # Ours: the version of the files, raised when old releases could not read them
FORMAT_KEY = "torchgomea_format"

_TENSORS = ("x", "f", "violation", "reference", "front")
_LABELS = ("name", "algorithm", "seed")
_TOTALS = ("evaluations", "closing_evaluations", "seconds")
_PLAIN = ("feasible", *_TOTALS, "stop")
_CSV_TAIL = ("violation", *_TOTALS, "stop_code", FORMAT_KEY)
# A CSV holds numbers alone, so that any tool reads it. Positions are part of the format.
STOP_CODES = (
    *("target", "max_evals", "max_seconds", "stalled", "converged"),
    *("callback", "interrupted", "error", "no_valid_point", "running"),
)
_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, EOFError, RecursionError)


def check_result_path(path: str | PathLike[str]) -> None:
    """Raise now what `save_fields` would raise after the run."""
    _writer(Path(path))
    check_writable(Path(path))


def save_fields(result: Fields, path: str | PathLike[str]) -> None:
    write = _writer(Path(path))
    with replacing(Path(path)) as file:
        write(result, file)


def load_fields(path: str | PathLike[str]) -> Fields:
    path = Path(path)
    _writer(path)
    if path.suffix.lower() == ".csv":
        return fields_of_table(read_table(path), path)
    text = read_text(path) if path.suffix.lower() == ".json" else None
    try:
        fields = _read_npz(path) if text is None else json.loads(text)
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is cut off, damaged or not a result: {error}") from None
    return _restore(fields, path)


def holds_result(table: Table) -> bool:
    return FORMAT_KEY in _keys(table)


def fields_of_table(table: Table, path: Path) -> Fields:
    if not holds_result(table):
        raise ValueError(f"{path} is not a torchgomea result: it has no {FORMAT_KEY} column")
    if not len(table.values):
        raise ValueError(f"{path} is damaged: it holds no point")
    keys = _keys(table)
    fields: dict[str, Any] = dict(zip(keys, table.values[0].tolist(), strict=True))
    _check_format(fields, path)
    for letter in "xf":
        numbers = [number for number, _ in numbered_names(table.names, letter)]
        if not numbers or len(set(numbers)) < len(numbers):
            raise ValueError(f"{path} is damaged: its {letter} columns are lost or repeated")
    x, f = (table.values[:, table.numbered(letter)] for letter in "xf")
    if "violation" not in fields or fields.get("stop_code") not in range(len(STOP_CODES)):
        raise ValueError(f"{path} is damaged: its violation or stop_code column is lost")
    violation, found = table.values[:, keys.index("violation")], np.isfinite(f).all(1)
    fields.update(dict.fromkeys(_LABELS), algorithm="", dim=x.shape[1], objectives=f.shape[1])
    fields["stop"] = STOP_CODES[int(fields["stop_code"])]
    fields["feasible"] = found.any() and not violation.any()
    if f.shape[1] == 1:
        return _restore({**fields, "x": x[0], "f": f[0, 0], "violation": violation[0]}, path)
    return _restore({**fields, "x": x[found], "f": f[found], "violation": violation[found]}, path)


def _keys(table: Table) -> list[str]:
    """The names as they were written, before anyone made `stop_code` into `Stop Code`."""
    spellings = {key.replace("_", ""): key for key in _CSV_TAIL}
    return [spellings.get(re.sub(r"[\W_]", "", name).lower(), name) for name in table.names]


def _writer(path: Path) -> Callable[[Fields, IO[bytes]], None]:
    writers = {".csv": _write_csv, ".json": _write_json, ".npz": _write_npz}
    if path.suffix.lower() not in writers:
        raise ValueError(f"{path}: the name of a result file must end in .csv, .json or .npz")
    return writers[path.suffix.lower()]


def _write_csv(result: Fields, file: IO[bytes]) -> None:
    x, f = np.atleast_2d(to_host(result["x"]), to_host(result["f"]))
    names = [f"f{i}" for i in range(f.shape[1])] + [f"x{i}" for i in range(x.shape[1])]
    file.write(f"{','.join([*names, *_CSV_TAIL])}\n".encode())
    run = [float(result[name]) for name in _TOTALS]
    run += [STOP_CODES.index(result["stop"]), FORMAT]
    rows = np.column_stack([f, x, np.atleast_1d(to_host(result["violation"]))])
    # A run that found nothing still needs a row to say so.
    for row in rows if len(rows) else np.full((1, rows.shape[1]), np.nan):
        file.write(f"{','.join(map(repr, row.tolist() + run))}\n".encode())


def _write_json(result: Fields, file: IO[bytes]) -> None:
    fields = _description(result)
    fields["history"] = {name: _listed(np.array(c)) for name, c in result["history"].items()}
    fields.update({name: _listed(array) for name, array in _arrays(result).items()})
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items())
    file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def _write_npz(result: Fields, file: IO[bytes]) -> None:
    fields = {name: value for name, value in _description(result).items() if value is not None}
    fields.update({f"history/{name}": np.array(c, float) for name, c in result["history"].items()})
    np.savez(file, **fields, **_arrays(result))


def _read_npz(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is not a whole NPZ archive")
        file.seek(0)
        arrays = dict(np.load(file, allow_pickle=False))
    fields: dict[str, Any] = {"history": {}}
    for name, array in arrays.items():
        if name.startswith("history/"):
            fields["history"][name.removeprefix("history/")] = array
        else:
            fields[name] = array if name in _TENSORS else array.tolist()
    return fields


def _description(result: Fields) -> dict[str, Any]:
    return {
        FORMAT_KEY: FORMAT,
        **{name: result[name] for name in _LABELS + _PLAIN},
        "stop": str(result["stop"]),
        "dim": result["x"].shape[-1],
        "objectives": result["f"].shape[-1] if result["f"].ndim else 1,
        "dtype": str(result["x"].dtype).removeprefix("torch."),
    }


def _arrays(result: Fields) -> dict[str, Any]:
    tensors = {name: result[name] for name in _TENSORS}
    return {name: to_host(tensor) for name, tensor in tensors.items() if tensor is not None}


def _listed(array: Array) -> Any:
    """Nested lists in strict JSON, which has no NaN or infinity."""
    if np.isfinite(array).all():
        return array.tolist()
    cells = array.astype(object)
    cells[np.isnan(array)] = None
    cells[np.isposinf(array)] = "inf"
    cells[np.isneginf(array)] = "-inf"
    return cells.tolist()


def _check_format(fields: Any, path: Path) -> None:
    if not isinstance(fields, Mapping) or FORMAT_KEY not in fields:
        raise ValueError(f"{path} is not a torchgomea result: it has no {FORMAT_KEY}")
    if not isinstance(fields[FORMAT_KEY], int | float):
        raise ValueError(f"{path} is damaged: its {FORMAT_KEY} is not a number")
    if fields[FORMAT_KEY] != FORMAT:
        raise ValueError(
            f"{path} has format {fields[FORMAT_KEY]:g}, and this release reads format {FORMAT}; "
            "upgrade torchgomea"
        )


def _restore(fields: Any, path: Path) -> Fields:
    _check_format(fields, path)
    try:
        return dict(
            **_tensors(fields),
            feasible=bool(fields["feasible"]),
            **{name: float(fields[name]) for name in _TOTALS},
            stop=Stop(fields["stop"]),
            history={n: np.array(c, float).tolist() for n, c in fields.get("history", {}).items()},
            **{name: fields.get(name) for name in _LABELS},
        )
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no {error}") from None
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _tensors(fields: dict[str, Any]) -> dict[str, Any]:
    dim, objectives = fields["dim"], fields["objectives"]
    rows = () if objectives == 1 else (len(fields["f"]),)
    shapes = {"x": (*rows, dim), "f": (*rows, objectives) if rows else (), "violation": rows}
    dtype = np.float32 if fields.get("dtype") == "float32" else np.float64
    arrays = {name: np.asarray(fields[name], dtype) for name in shapes}
    for name, shape in shapes.items():
        if rows == (0,):  # an empty list does not say how wide it is
            arrays[name] = arrays[name].reshape(shape)
        if arrays[name].shape != shape:
            raise ValueError(f"{name} has shape {list(arrays[name].shape)}, not {list(shape)}")
    for name in ("reference", "front"):
        if fields.get(name) is not None:
            arrays[name] = np.asarray(fields[name], np.float64)
    return {name: torch.from_numpy(array) for name, array in arrays.items()}
