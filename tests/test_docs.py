"""The README, the docs and the examples, against the built wheel."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from filelock import FileLock

import torchgomea as tg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FOLDERS = sorted({page.parent for page in PAGES if "```python" in page.read_text(encoding="utf-8")})
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
GALLERY = ROOT / "docs/learn/examples.md"


def short_name(path):
    return path.relative_to(ROOT).as_posix()


def text(path):
    return path.read_text(encoding="utf-8")


def shell_lines(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", text(page), re.S | re.M)
    return [line.partition("#")[0].strip() for block in blocks for line in block.splitlines()]


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The unpacked wheel, which the first of xdist's workers builds for all."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "wheel"
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "site").exists():
            build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
            subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
            [wheel] = folder.glob("*.whl")
            with zipfile.ZipFile(wheel) as archive:
                archive.extractall(folder / "site")
    return folder / "site"


@pytest.fixture
def python(site, tmp_path):
    """Runs Python with the wheel, in an empty folder, and returns what it printed."""
    settings = {"PYTHONPATH": str(site), "OMP_NUM_THREADS": "1", "MPLBACKEND": "agg"}

    def run(*arguments):
        options = {"cwd": tmp_path, "env": os.environ | settings, "text": True}
        finished = subprocess.run([sys.executable, *arguments], capture_output=True, **options)
        assert finished.returncode == 0, finished.stderr
        return finished.stdout

    return run


@pytest.mark.parametrize("folder", FOLDERS, ids=short_name)
def test_the_code_of_every_page_runs(folder, python, site):
    pages = [page for page in PAGES if page.parent == folder]
    printed = python(ROOT / "tests/run_pages.py", site, *pages)
    assert printed.count("ran a block") == sum(text(page).count("```python") for page in pages)
    commands = [line for page in pages for line in shell_lines(page)]
    assert printed.count("ran a command") == sum(c.startswith("torchgomea ") for c in commands)


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_every_example_runs_and_leaves_what_it_says(script, python, tmp_path):
    last_line = python(script).splitlines()[-1]
    for name in re.findall(r"\w+\.(?:png|csv)", last_line):
        assert (tmp_path / name).stat().st_size
    assert f"/examples/{script.name})" in text(GALLERY)
    if f"python examples/{script.name}" in text(ROOT / "Makefile"):
        from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

        logged = EventAccumulator(str(tmp_path / "runs/demo")).Reload()
        assert logged.Scalars("hypervolume")
        assert len(logged.Images("pareto_front")) > 1


def test_the_demo_is_one_of_the_examples():
    [script] = re.findall(r"^demo:.*\n\t\$\(BIN\)/python (\S+)$", text(ROOT / "Makefile"), re.M)
    assert ROOT / script in EXAMPLES


def test_shell_lines_that_are_not_run_name_what_exists():
    project = tomllib.loads(text(ROOT / "pyproject.toml"))["project"]
    for line in {line for page in PAGES for line in shell_lines(page)}:
        match line.split():
            case ["make", target]:
                assert f"\n{target}:" in text(ROOT / "Makefile")
            case ["pip", "install", checkout]:
                extras = re.fullmatch(r'"\.\[(.*)\]"', checkout)[1].split(",")
                assert set(extras) <= project["optional-dependencies"].keys()
            case ["python", "-m", module, *_]:
                assert (ROOT / f"{module.replace('.', '/')}.py").is_file()
            case ["python", script]:
                assert ROOT / script in EXAMPLES
            case _:
                assert line.startswith(("torchgomea ", "tensorboard --logdir ")), line


def test_the_reference_has_every_public_name():
    pages = "".join(map(text, (ROOT / "docs/reference/api").glob("*.md")))
    public = {*tg.__all__, *(f"linkage.{name}" for name in tg.linkage.__all__)} - {"linkage"}
    assert not public - set(re.findall(r"^::: torchgomea\.(\S+)", pages, re.M))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=short_name)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!http)(\S+?)\)", text(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_map_of_the_papers_names_files_that_exist():
    paths = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/papers.md").read_text(encoding="utf-8"))
    assert paths
    assert not [path for path in paths if not (ROOT / "torchgomea" / path).is_file()]
