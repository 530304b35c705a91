"""Saving and loading results. JSON and NPZ hold everything; CSV is a plain table of the points."""

import json
import zipfile
import zlib
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from torchgomea.base.files import check_writable, replacing
from torchgomea.base.host import Array, to_host
from torchgomea.results.files.fields import (
    DAMAGE,
    FORMAT,
    FORMAT_KEY,
    LABELS,
    NAMES,
    TOTALS,
    Fields,
    additions,
    restore,
)
from torchgomea.results.files.table import fields_of_table, write_csv
from torchgomea.results.tables import read_table
from torchgomea.results.text_files import read_text

_TENSORS = ("x", "f", "violation", "reference", "front", "g", "multipliers")
_RECORDED = ("x", "f", "violation", "g")
_PLAIN = ("feasible", *TOTALS, "stop")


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
    except (*DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is cut off, damaged or not a result: {error}") from None
    return restore(fields, path)


def _writer(path: Path) -> Callable[[Fields, IO[bytes]], None]:
    writers = {".csv": write_csv, ".json": _write_json, ".npz": _write_npz}
    if path.suffix.lower() not in writers:
        raise ValueError(f"{path}: the name of a result file must end in .csv, .json or .npz")
    return writers[path.suffix.lower()]


def _write_json(result: Fields, file: IO[bytes]) -> None:
    fields = _description(result)
    fields["history"] = {name: _listed(np.array(c)) for name, c in result["history"].items()}
    fields.update({name: _listed(array) for name, array in _arrays(result).items()})
    if record := _record_arrays(result):
        fields["evaluated"] = {name: _listed(array) for name, array in record.items()}
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items())
    file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def _write_npz(result: Fields, file: IO[bytes]) -> None:
    fields = {name: value for name, value in _description(result).items() if value is not None}
    fields.update({f"history/{name}": np.array(c, float) for name, c in result["history"].items()})
    fields.update({f"evaluated/{name}": array for name, array in _record_arrays(result).items()})
    for field in NAMES.values():
        if any(name.endswith("\0") for name in fields.get(field, ())):  # which NumPy would drop
            fields[field] = json.dumps(fields[field])
    np.savez(file, **fields, **_arrays(result))


def _read_npz(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is not a whole NPZ archive")
        file.seek(0)
        arrays = dict(np.load(file, allow_pickle=False))
    fields: dict[str, Any] = {"history": {}}
    for name, array in arrays.items():
        group, _, key = name.partition("/")
        if key and group in ("history", "evaluated"):
            fields.setdefault(group, {})[key] = array
        elif name in NAMES.values() and not array.ndim:
            fields[name] = json.loads(array.item())
        else:
            fields[name] = array if name in _TENSORS else array.tolist()
    return fields


def _description(result: Fields) -> dict[str, Any]:
    return {
        FORMAT_KEY: FORMAT,
        **{name: result[name] for name in LABELS + _PLAIN},
        "stop": str(result["stop"]),
        "dim": result["x"].shape[-1],
        "objectives": result["f"].shape[-1] if result["f"].ndim else 1,
        "dtype": str(result["x"].dtype).removeprefix("torch."),
        **additions(result),
    }


def _record_arrays(result: Fields) -> dict[str, Array]:
    if (record := result["evaluated"]) is None:
        return {}
    arrays = {name: to_host(record[name]) for name in _RECORDED if record[name] is not None}
    if "g" in arrays:  # an empty list does not say how wide it is
        arrays["constraints"] = np.array(arrays["g"].shape[1])
    return arrays | {"left_out": np.array(record["left_out"])}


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
