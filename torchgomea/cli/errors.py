"""Every failure of the command is one line and a non-zero status."""

import re
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

INTERRUPTED = 130  # the shells' exit code for Ctrl-C: 128 + SIGINT
_WANTS_TRACEBACK = "torchgomea.traceback"
_OURS = ("torchgomea", "torchgomea_problems")
_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    "<",  # frozen and generated code
)

traceback_option = click.option(
    "--traceback",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, wanted: context.meta.update({_WANTS_TRACEBACK: wanted}),
    help="Show an error's whole traceback.",
)


class OneLineErrors(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _in_one_line(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _in_one_line(ctx):
            return super().invoke(ctx)


@contextmanager
def _in_one_line(context: click.Context) -> Iterator[None]:
    try:
        yield
    except (click.exceptions.Exit, click.exceptions.NoArgsIsHelpError, BrokenPipeError):
        raise
    except click.ClickException as error:
        raise _failure(error.format_message(), error.exit_code) from None
    except KeyboardInterrupt:
        raise _failure("interrupted", INTERRUPTED) from None
    except Exception as error:
        if context.meta.get(_WANTS_TRACEBACK):
            raise
        raise _failure(_describe(error), 1) from None


def _failure(message: str, status: int) -> click.ClickException:
    failure = click.ClickException(" ".join(message.split()))
    failure.exit_code = status  # type: ignore[misc]
    return failure


def _describe(error: Exception) -> str:
    message = str(error)
    if isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    # The command saves the best so far itself, so the note on where to find it does not apply.
    if notes := [note for note in getattr(error, "__notes__", ()) if "`result`" not in note]:
        message = f"{message.rstrip('. ')}. {' '.join(notes)}"
    if place := _place_in_users_code(error):
        return f"{type(error).__name__}: {message} ({place})"
    worded = message and isinstance(error, ValueError | TypeError | OSError | ImportError)
    return message if worded else f"{type(error).__name__}: {message}"


def _place_in_users_code(error: Exception) -> str | None:
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    # A process pool hands over its worker's traceback as the text of the cause.
    places += re.findall(r'^  File "(.+)", line (\d+)', str(error.__cause__), re.MULTILINE)
    ours = [folder for name in _OURS for folder in getattr(sys.modules.get(name), "__path__", ())]
    for file, line in reversed(places):
        if not file.startswith(_LIBRARIES) and not any(map(Path(file).is_relative_to, ours)):
            return f"{Path(file).name}, line {line}"
    return None
