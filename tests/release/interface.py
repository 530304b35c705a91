"""The public interface as plain data: `python -m tests.release.interface` prints it.

A release adds its output to this folder, named after its commit. Such a file never changes.
"""

import dataclasses
import enum
import hashlib
import inspect
import json
from importlib import import_module
from pathlib import Path

import click
import torch

import torchgomea as tg
from torchgomea.cli import main

TESTS = Path(__file__).parents[1]
EXPORTING = ["torchgomea", "torchgomea.linkage", "torchgomea_problems"]
# Named in the docs, but in no `__all__`.
DOCUMENTED = {"torchgomea_problems.image_registration": ["example_images", "known_warp", "refine"]}


def parameters(function):
    """Each as "name kind", with " = default" if it has one."""
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" = {p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def public_objects():
    names = {module: import_module(module).__all__ for module in EXPORTING} | DOCUMENTED
    found = {f"{m}.{n}": getattr(import_module(m), n) for m in names for n in names[m]}
    return found | {"from_module()": type(examples()["from_module()"])}


def examples():
    terms = tg.Terms([[0]], torch.squeeze)
    return {
        "Problem()": tg.Problem(torch.squeeze, 1, init=(0, 1)),
        "Terms()": terms,
        "GrayBox()": tg.GrayBox(terms, 1, init=(0, 1)),
        "from_module()": tg.from_module(torch.nn.Linear(1, 1), lambda line: line.bias[0]),
    }


def calls():
    found = {}
    for name, value in public_objects().items():
        if callable(value) and not isinstance(value, enum.EnumType) and name != "from_module()":
            found[name] = parameters(value)
        if inspect.isclass(value) and not isinstance(value, enum.EnumType):
            for method, member in inspect.getmembers(value, inspect.isroutine):
                if not method.startswith("_") or (method == "__call__" and "Problem" in name):
                    found[f"{name}.{method}"] = parameters(member)
    return found


def attributes():
    found = {name: dir(example) for name, example in examples().items()}
    for name, value in public_objects().items():
        if dataclasses.is_dataclass(value):
            found[name] = [field.name for field in dataclasses.fields(value)]
    found["torchgomea"] = tg.__all__
    found["torchgomea.Stop"] = [f"{stop.name} = {stop.value}" for stop in tg.Stop]
    return {name: [n for n in names if not n.startswith("_")] for name, names in found.items()}


def flags():
    found = {}
    for name, command in {"": main, **main.commands}.items():
        for option in command.get_params(click.Context(command, **main.context_settings)):
            takes = "switch" if getattr(option, "is_flag", False) else option.type.name
            for flag in option.opts + option.secondary_opts:
                traits = [takes, *["repeats"] * option.multiple]
                found[f"{name} {flag}".strip()] = [*traits, *getattr(option.type, "choices", ())]
    return found


def fixtures():
    """By checksum, without their folders, which may move."""
    files = [*TESTS.glob("fixtures/format*/*"), *TESTS.glob("*/results_format_*/*")]
    return sorted(f"{path.name} {hashlib.sha256(path.read_bytes()).hexdigest()}" for path in files)


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (calls, attributes, flags, fixtures)}
    print(json.dumps(parts, indent=1))
