"""Values on the command line."""

import ast
from typing import Any

import click

_WORDS = {"true": True, "false": False, "none": None}


class Count(click.ParamType):
    """A whole number, also when written 1e6 or 10_000."""

    name = "n"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        try:
            if float(value).is_integer():
                return int(float(value))
        except ValueError:
            pass
        self.fail(f"{value!r} is not a whole number", param, ctx)


class Numbers(click.ParamType):
    name = "a,b,..."

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, ...]:
        try:
            return tuple(map(float, value.strip("()[] ").replace(",", " ").split()))
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers such as 1.1,1.1", param, ctx)


class Assignment(click.ParamType):
    """The value is a Python literal if it reads as one, and text otherwise."""

    name = "key=value"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str, Any]:
        key, equals, text = value.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or not key.isidentifier():
            self.fail(f"{value!r} is not KEY=VALUE", param, ctx)
        try:
            return key, _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError):
            return key, text
