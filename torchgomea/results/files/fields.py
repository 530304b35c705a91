"""What all formats hold, and checking it when it is read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchgomea.base.arguments import read_maximize, whole_number
from torchgomea.base.host import to_host
from torchgomea.problem.names import read_names
from torchgomea.results.stop import Stop

Fields = dict[str, Any]  # the attributes of a `Result`

FORMAT = 1  # the version of the files, raised when old releases could not read them
FORMAT_KEY = "torchgomea_format"

LABELS = ("name", "algorithm", "seed")
NAMES = {"x": "names", "f": "objective_names"}
TOTALS = ("evaluations", "closing_evaluations", "seconds")
DAMAGE = (LookupError, TypeError, ValueError, AttributeError, EOFError, RecursionError)


def additions(result: Fields) -> dict[str, Any]:
    """The fields that are written only where they say something."""
    fields = {field: list(result[field]) for field in NAMES.values() if result[field]}
    if result["g"] is not None:  # an empty list does not say how wide it is
        fields["constraints"] = result["g"].shape[-1]
    if result["structure"]:
        fields["structure"] = result["structure"]
    if np.any(result["maximize"]):
        objectives = np.atleast_1d(to_host(result["f"])).shape[-1]
        fields["maximize"] = list(read_maximize(result["maximize"], objectives))
    return fields


def check_format(fields: Any, path: Path) -> None:
    if not isinstance(fields, Mapping) or FORMAT_KEY not in fields:
        raise ValueError(f"{path} is not a torchgomea result: it has no {FORMAT_KEY}")
    if not isinstance(fields[FORMAT_KEY], int | float):
        raise ValueError(f"{path} is damaged: its {FORMAT_KEY} is not a number")
    if fields[FORMAT_KEY] != FORMAT:
        raise ValueError(
            f"{path} has format {fields[FORMAT_KEY]:g}, and this release reads format {FORMAT}; "
            "upgrade torchgomea"
        )


def restore(fields: Any, path: Path) -> Fields:
    check_format(fields, path)
    try:
        restored = dict(
            **_tensors(fields),
            feasible=bool(fields["feasible"]),
            **{name: float(fields[name]) for name in TOTALS},
            stop=Stop(fields["stop"]),
            history={n: np.array(c, float).tolist() for n, c in fields.get("history", {}).items()},
            **{name: fields.get(name) for name in LABELS},
            structure=str(fields.get("structure", "")),
        )
        for field, size in (("names", "dim"), ("objective_names", "objectives")):
            if fields.get(field) is not None:
                restored[field] = read_names(field, fields[field], fields[size], "column")
        flags = fields.get("maximize") or _proven_maximize(restored)
        if any(flags := read_maximize(flags, fields["objectives"])):
            restored["maximize"] = flags
        if fields.get("evaluated") is not None:
            restored["evaluated"] = _record(fields)
        return restored
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no {error}") from None
    except DAMAGE as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _proven_maximize(result: Fields) -> bool | list[bool]:
    """For files from before `maximize` was saved.

    A front with a hypervolume cannot lie wholly above the reference in a minimised objective.
    """
    history = result["history"]
    volumes = history.get("hypervolume") or history.get("hypervolume_estimate") or [0]
    f, reference = result["f"], result.get("reference")
    if reference is None or f.ndim < 2 or not len(f) or not volumes[-1] > 0:
        return False
    return [bool(flag) for flag in (f > reference).all(0)]


def _tensors(fields: dict[str, Any]) -> dict[str, Any]:
    dim, objectives = fields["dim"], fields["objectives"]
    is_point = objectives == 1 or np.shape(fields["violation"]) == ()
    rows = () if is_point else (len(fields["f"]),)
    shapes = {"x": (*rows, dim), "f": _values_shape(rows, objectives), "violation": rows}
    for name in ("g", "multipliers"):
        if fields.get(name) is not None:
            shapes[name] = (*rows, fields["constraints"])
    tensors = _shaped(fields, shapes, fields.get("dtype"))
    for name in ("reference", "front"):
        if fields.get(name) is not None:
            tensors[name] = torch.from_numpy(np.asarray(fields[name], np.float64))
    return tensors


def _record(fields: dict[str, Any]) -> dict[str, Any]:
    record = fields["evaluated"]
    rows = (len(record["x"]),)
    shapes = {"x": (*rows, fields["dim"]), "f": _values_shape(rows, fields["objectives"])}
    if "g" in record:
        shapes |= {"violation": rows, "g": (*rows, int(record["constraints"]))}
    tensors = _shaped(record, shapes, fields.get("dtype"), "evaluated ")
    return tensors | {"left_out": whole_number("left_out", record["left_out"], 0)}


def _values_shape(rows: tuple[int, ...], objectives: int) -> tuple[int, ...]:
    return rows if objectives == 1 else (*rows, objectives)


def _shaped(
    values: dict[str, Any], shapes: dict[str, tuple[int, ...]], dtype: object, owner: str = ""
) -> dict[str, Any]:
    tensors = {}
    for name, shape in shapes.items():
        array = np.asarray(values[name], np.float32 if dtype == "float32" else np.float64)
        if shape[:1] == (0,):  # an empty list does not say how wide it is
            array = array.reshape(shape)
        if array.shape != shape:
            raise ValueError(f"{owner}{name} has shape {list(array.shape)}, not {list(shape)}")
        tensors[name] = torch.from_numpy(array)
    return tensors
