"""Run the Python blocks and `torchgomea` commands of Markdown pages, each page in its own folder.

Usage: run_pages.py SITE PAGE..., where SITE is the folder that torchgomea must be imported from.
"""

import os
import re
import shlex
import sys
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
from PIL import Image

import torchgomea
import torchgomea_problems
from torchgomea.cli import main

SMALL_BUDGET = ["--max-evals", "30"]


def run_command(line):
    _, *arguments = shlex.split(line, comments=True)
    for name in re.findall(r"=(\S+\.(?:png|tif))", line):  # images that the reader would have
        Image.fromarray(np.random.default_rng(0).integers(256, size=(64, 64), dtype="u1")).save(
            name
        )
    if arguments[0] == "run" and "--max-evals" not in arguments:
        arguments += SMALL_BUDGET
    try:
        main(arguments)
    except SystemExit as ending:
        if ending.code:
            sys.exit(f"status {ending.code}: {line}")
    print("ran a command")


def run_page(page):
    text, names = Path(page).read_text(encoding="utf-8"), {"__name__": "example"}
    for block in re.finditer(r"^```(python|sh)\n(.*?)^```", text, re.S | re.M):
        language, code = block.groups()
        if language == "sh":
            for line in re.findall(r"^torchgomea .*", code, re.M):
                run_command(line)
            continue
        if file_name := re.match(r"# (\w+\.py)\n", code):
            Path(file_name[1]).write_text(code, encoding="utf-8")
        padding = "\n" * text.count("\n", 0, block.start(2))  # for true line numbers in errors
        exec(compile(padding + code, page, "exec"), names)
        print("ran a block")


if __name__ == "__main__":
    site, *pages = sys.argv[1:]
    assert torchgomea.__file__.startswith(site)
    assert torchgomea_problems.__file__.startswith(site)
    start = Path.cwd()
    for page in pages:
        os.chdir(mkdtemp(dir=start))
        run_page(page)
