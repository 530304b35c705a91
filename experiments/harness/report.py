"""Markdown tables, under a line that says where they were measured."""

import os
import platform
import sys
from collections.abc import Iterable, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil
import torch

from experiments.harness.medians import number
from experiments.harness.options import Options


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], note: str = ""
) -> str:
    lines = [header, ["---"] * len(header), *([_cell(value) for value in row] for row in rows)]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join(part for part in (f"## {title}", note, body) if part)


def publish(options: Options, *sections: str) -> None:
    """Print the report and save it as `NAME.md`. Exits with status 1 if a run raised."""
    command = " ".join([options.command, *sys.argv[1:]])
    parts = [f"# {options.name}", f"`{command}`", hardware(options), *sections]
    if options.failures:
        parts += ["## Runs that failed", "\n".join(f"- {line}" for line in options.failures)]
    text = "\n\n".join(parts) + "\n"
    (options.out / f"{options.name}.md").write_text(text, encoding="utf-8")
    print(text)
    if options.failures:
        sys.exit(1)


def hardware(options: Options) -> str:
    device = torch.device(options.device)
    where = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    packages = filter(
        None, map(_release, ("torch", "numpy", "gomea", "cma", "pymoo", "evox", "optuna"))
    )
    return (
        f"{_processor()}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"device {where}; threads per run: {options.threads}; runs at a time: {options.jobs}. "
        f"Python {platform.python_version()}, {', '.join(packages)}. "
        'Figures are medians; ">" and "<" mark bounds that come from capped runs.'
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def _release(package: str) -> str | None:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return None


def _cell(value: object) -> str:
    return number(value) if isinstance(value, int | float) else str(value)
