"""`torchgomea list`."""

import inspect
import shutil
from collections.abc import Callable

import click

from torchgomea.cli.catalogue import ALGORITHMS
from torchgomea.cli.problems import installed_problems


@click.command("list")
def list_problems() -> None:
    """Show the problems that run by name, and the algorithms."""
    page = click.HelpFormatter(width=max(shutil.get_terminal_size((120, 0)).columns - 2, 50))
    with page.section("Problems"):
        page.write_dl([(name, _summary(f)) for name, f in installed_problems().items()])
    with page.section("Algorithms"):
        page.write_text(", ".join(ALGORITHMS))
    click.echo(page.getvalue(), nl=False)


def _summary(factory: Callable[..., object]) -> str:
    """From the factory alone: building a problem may be slow, or need an extra."""
    if not (inspect.isfunction(factory) or inspect.isclass(factory)):
        return ""
    defaults = [
        p.name if p.default is p.empty else f"{p.name}={p.default!r}"
        for p in inspect.signature(factory).parameters.values()
    ]
    sentence = (inspect.getdoc(factory) or "").partition("\n")[0]
    return f"{sentence} ({', '.join(defaults)})".strip() if defaults else sentence
