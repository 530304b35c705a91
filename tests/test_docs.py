"""The README and the docs, against the built wheel."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

RUN_PAGES = """
import os, re, sys, tempfile
from pathlib import Path
import torchgomea, torchgomea_problems

site, *pages = sys.argv[1:]
assert torchgomea.__file__.startswith(site) and torchgomea_problems.__file__.startswith(site)
for page in pages:
    os.chdir(tempfile.mkdtemp(dir=Path(site).parent))
    text, names = Path(page).read_text(encoding="utf-8"), {"__name__": "example"}
    for block in re.finditer(r"^```python\\n(.*?)^```", text, re.S | re.M):
        padding = "\\n" * text.count("\\n", 0, block.start(1))
        exec(compile(padding + block[1], page, "exec"), names)
        print("ran an example")
"""


def test_every_example_runs_against_the_wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    [wheel], site = tmp_path.glob("*.whl"), tmp_path / "site"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    environment = os.environ | {
        "PYTHONPATH": str(site),
        "OMP_NUM_THREADS": "1",
        "MPLBACKEND": "agg",
    }
    options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}

    examples = subprocess.run([sys.executable, "-c", RUN_PAGES, site, *PAGES], **options)
    assert examples.returncode == 0, examples.stderr
    blocks = sum(page.read_text(encoding="utf-8").count("```python") for page in PAGES)
    assert examples.stdout.count("ran an example") == blocks

    [demo] = re.findall(r"\$\(BIN\)/(torchgomea run .*)", (ROOT / "Makefile").read_text())
    command = subprocess.run([sys.executable, "-m", *demo.split()], **options)
    assert command.returncode == 0, command.stderr
    assert list((tmp_path / "runs").rglob("events.*"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!http)(\S+?)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_map_of_the_papers_names_files_that_exist():
    paths = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/papers.md").read_text(encoding="utf-8"))
    assert paths
    assert not [path for path in paths if not (ROOT / "torchgomea" / path).is_file()]
