"""The reference is built from the docstrings, so they are complete and their examples run."""

import dataclasses
import doctest
import enum
import inspect
import re
from importlib import import_module

import pytest
import torch

import torchgomea as tg

ENTRY_POINTS = [
    *("minimize", "Optimizer", "Result", "Problem", "GrayBox", "Terms", "check"),
    *("from_module", "from_pymoo", "scipy_method", "hypervolume", "igd", "uhv"),
]
EXPORTING = ["torchgomea", "torchgomea.linkage", "torchgomea_problems"]
# Named in the docs, but in no `__all__`.
DOCUMENTED = {"torchgomea_problems.image_registration": ["example_images", "known_warp", "refine"]}


def public_objects():
    names = {module: import_module(module).__all__ for module in EXPORTING} | DOCUMENTED
    found = {f"{m}.{n}": getattr(import_module(m), n) for m in names for n in names[m]}
    return found | {
        "from_module()": type(tg.from_module(torch.nn.Linear(1, 1), lambda m: m.bias[0]))
    }


def with_methods(objects):
    found = {}
    for name, value in objects.items():
        if callable(value):
            found[name] = value
        if inspect.isclass(value) and not isinstance(value, enum.EnumType):
            for method, member in inspect.getmembers(value, inspect.isroutine):
                internal = method == "start" or (method.startswith("_") and method != "__call__")
                if not internal:
                    found[f"{name}.{method}"] = member
    return found


PUBLIC = with_methods(public_objects())
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]


def section(value, title):
    match = re.search(rf"^{title}:\n((?: {{4}}.*\n?|\n)+)", inspect.cleandoc(value.__doc__), re.M)
    return match[1] if match else ""


def entries(value, title):
    return re.findall(r"^ {4}\**(\S.*?): \S", section(value, title), re.M)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_has_one_entry(name):
    value = PUBLIC[name]
    assert value.__doc__
    if isinstance(value, enum.EnumType):
        assert entries(value, "Attributes") == list(value.__members__)
        return
    documented = entries(value, "Args")
    if dataclasses.is_dataclass(value):
        documented = documented or entries(value, "Attributes")
    assert sorted(documented) == sorted(inspect.signature(value).parameters.keys() - {"self"})


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isroutine(PUBLIC[name])])
def test_what_is_returned_is_described(name):
    returns = inspect.signature(PUBLIC[name]).return_annotation not in (None, "None")
    assert bool(section(PUBLIC[name], "Returns")) == returns


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_entry_points_have_an_example(name):
    assert ">>>" in section(PUBLIC[f"torchgomea.{name}"], "Example")


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.cleandoc(PUBLIC[name].__doc__)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    outcome = runner.run(example, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)
