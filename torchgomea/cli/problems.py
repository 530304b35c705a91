"""Finding a problem by its name or in the user's file, and building it."""

import difflib
import inspect
from collections.abc import Callable
from importlib.metadata import entry_points
from types import ModuleType
from typing import Any

import click

from torchgomea.cli.user_code import load_object
from torchgomea.problem.adapters import as_problem, is_pymoo
from torchgomea.problem.problem import Problem

GROUP = "torchgomea.problems"


def installed_problems() -> dict[str, Callable[..., object]]:
    """The factories of all packages, by their names on the command line."""
    found: dict[str, Callable[..., object]] = {}
    # Ours come first, so that no installed package can change what a built-in name means.
    for entry in sorted(entry_points(group=GROUP), key=lambda e: e.name != "torchgomea_problems"):
        try:
            target = entry.load()
            offered = {entry.name: target}
            if isinstance(target, ModuleType):
                offered = {name: getattr(target, name) for name in target.__all__}
        except Exception as error:
            click.echo(f"Warning: the problems of {entry.value} are left out: {error!r}", err=True)
            continue
        for name, factory in offered.items():
            if callable(factory):
                found.setdefault(_spelling(name), factory)
    return dict(sorted(found.items()))


def build_problem(source: str, arguments: dict[str, Any]) -> Problem:
    in_code = ":" in source or source.endswith(".py")
    target = load_object(source, "problem") if in_code else _installed(source)
    if isinstance(target, Problem) or is_pymoo(target):
        problem = as_problem(target)
        for name, value in arguments.items():
            if name not in ("dim", "objectives") or getattr(problem, name) != value:
                raise ValueError(
                    f"{source} is a finished problem, so {name} cannot be set; "
                    "name a function that takes it and returns the problem"
                )
        return problem
    if not callable(target):
        raise TypeError(f"{source} is a {type(target).__name__}, not a problem or its factory")
    signature = inspect.signature(target)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise TypeError(
            f"{source} must return a Problem from --dim, --objectives and --set; "
            f"it takes ({', '.join(signature.parameters)}): {error}"
        ) from None
    return as_problem(target(**arguments))


def _installed(name: str) -> Callable[..., object]:
    problems = installed_problems()
    if _spelling(name) in problems:
        return problems[_spelling(name)]
    close = difflib.get_close_matches(_spelling(name), problems)
    hint = f" (close: {', '.join(close)})" if close else ""
    raise ValueError(
        f"there is no problem named {name!r}{hint}; see `torchgomea list`, or give FILE.py:NAME"
    )


def _spelling(name: str) -> str:
    return name.lower().replace("_", "-")
