"""Workers compute what the calling process would, wherever the function was defined."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from types import ModuleType

import pytest

import torchgomea as tg
from tests.run.cases import assert_same
from tests.run.toy import Toy
from torchgomea.run.workers.pickled_problem import PickledProblem

CELL = """
import functools, pathlib, numpy as np, torch
SHIFT, TABLE, SETTINGS = 0.0, np.zeros(2), {"scale": 1, "file": pathlib.Path("a")}
EXTRA, LAYER, bend = None, torch.nn.Linear(1, 1, bias=False), lambda y: y
LAYER.weight.data.fill_(1)
@functools.cache
def tilt():
    return SHIFT + 1
class Base:
    gain = 1
    @property
    def offset(self):
        return (EXTRA or 0) + LAYER.weight.item() + len(SETTINGS["file"].name)
class Simulator(Base):
    def __init__(self):
        self.floor = 0
    def run(self, x):
        x = bend(self.gain * tilt() * x - self.floor + self.offset)
        return SETTINGS["scale"] * sum((x[:, i] - SHIFT) ** 2 + TABLE[i] for i in range(2))
ENGINE = Simulator()
def f(x, power=1):
    return ENGINE.run(x) ** power
"""
CHANGES = [
    "SHIFT = 1.0; tilt.cache_clear()",
    "TABLE[1] = 5",
    "SETTINGS['scale'] = 3",
    "ENGINE.floor = 1",
    "SHIFT = 0.0; tilt.cache_clear()",
    "EXTRA = 2",
    "EXTRA = None",
    "Base.gain = 2",
    "LAYER.weight.data.fill_(3)",
    "SETTINGS['file'] = pathlib.Path('abc')",
    "bend = lambda y: y + SHIFT + 1",
    "f.__defaults__ = (2,)",
]


@pytest.fixture
def define(monkeypatch, tmp_path):
    """Runs code as a module. `__main__` has no file, as in a notebook."""
    monkeypatch.syspath_prepend(tmp_path)

    def define(name, code):
        module = ModuleType(name)
        if name != "__main__":
            module.__file__ = str(tmp_path / f"{name}.py")
            (tmp_path / f"{name}.py").write_text(code)
        monkeypatch.setitem(sys.modules, name, module)
        exec(code, vars(module))
        return module

    return define


def pool_by(method, **keywords):
    return ProcessPoolExecutor(1, multiprocessing.get_context(method), **keywords)


def run(fn, executor=None):
    problem = tg.Problem(fn, 2, bounds=(-2, 3), numpy=True)
    return tg.minimize(problem, Toy(), max_evals=24, seed=1, executor=executor)


def assert_follows_changes(fn, module, pool):
    for change in ["", *CHANGES]:
        exec(change, vars(module))
        assert_same(run(fn, pool), run(fn))


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("__main__", ""),
        ("__main__", "import threading\nLOCK = threading.Lock()\nSimulator.locked = lambda: LOCK"),
        ("simulator", ""),
        ("simulator", "import threading\nENGINE.lock = SETTINGS['lock'] = threading.Lock()"),
    ],
    ids=["notebook", "unpicklable", "module", "holding a lock"],
)
def test_a_reused_fork_pool_sees_changed_globals(name, more, define):
    module = define(name, CELL + more)
    with pool_by("fork") as pool:
        assert_follows_changes(module.f, module, pool)


def test_globals_are_followed_from_a_notebook_into_a_module(define):
    module = define("simulator", CELL)
    code = "import simulator\ndef f(x): return simulator.f(x) + simulator.SHIFT"
    with pool_by("fork") as pool:
        assert_follows_changes(define("__main__", code).f, module, pool)


def test_a_module_imported_within_the_function_is_followed(define):
    module = define("simulator", CELL)
    code = "def f(x):\n    from simulator import f\n    return f(x)"
    with pool_by("fork") as pool:
        assert_follows_changes(define("__main__", code).f, module, pool)


@pytest.mark.parametrize("name", ["__main__", "simulator"])
@pytest.mark.parametrize("decorator", ["", "@torch.no_grad()\n"])
def test_a_function_redefined_after_the_fork_is_used(name, decorator, define):
    module = define(name, "import torch")
    with pool_by("fork") as pool:
        for floor in (0, 4):
            exec(f"{decorator}def f(x): return 0 * x[..., 0] + {floor}", vars(module))
            assert run(module.f, pool).f == floor


def test_spawned_workers_follow_changes_but_do_not_come_to_share_a_directory(define):
    library = "import ctypes\nLIBRARY = ctypes.pythonapi\nBase.library = lambda: LIBRARY"
    notebook, module = define("__main__", CELL), define("simulator", CELL + library)
    module.TABLE[0] = 2
    code = "import os\nHOME = {'of': os.path.abspath(str(os.getpid()))}\ndef f(x): return HOME"
    with pool_by("spawn") as pool:
        assert_follows_changes(notebook.f, notebook, pool)
        assert_follows_changes(module.f, module, pool)
        with pytest.raises(RuntimeError, match=r"another scratch\.HOME .* initializer"):
            run(define("scratch", code).f, pool)


SCRIPT = """
import concurrent.futures, multiprocessing, torchgomea as tg
FLOOR, LOADED = 0, None
def start():
    global LOADED
    LOADED = 1
def f(x):
    return 0 * x[..., 0] + FLOOR + LOADED
if __name__ == "__main__":
    FLOOR, spawn = 3, multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, spawn, start) as pool:
        problem = tg.Problem(lambda x: f(x), 1, bounds=(0, 1))
        print(float(tg.minimize(problem, executor=pool, max_evals=5).f))
"""


def test_a_spawned_script_has_its_initializers_globals_and_the_callers_others(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    assert subprocess.check_output([sys.executable, script], text=True) == "4.0\n"


@pytest.mark.parametrize(
    "cache",
    [
        "TABLE = None\ndef table():\n    global TABLE\n    return (TABLE := TABLE or load())",
        "TABLE = {}\ndef table(): return TABLE.get(0) or TABLE.setdefault(0, load())",
        "import functools\ntable = functools.cache(lambda: load())",
    ],
    ids=["assigned", "filled", "decorated"],
)
def test_a_workers_cache_lasts_until_a_global_changes(cache, define, tmp_path):
    code = f"""
FLOOR = 1
def load():
    with open({str(tmp_path / "loads")!r}, "a") as log:
        log.write(str(FLOOR))
    return FLOOR
def f(x): return 0 * x[..., 0] + table()
"""
    module = define("simulator", code + cache)
    with pool_by("fork") as pool:
        for module.FLOOR in (1, 1, 4, 4):
            assert run(module.f, pool).f == module.FLOOR
    assert (tmp_path / "loads").read_text() == "14"


@pytest.mark.parametrize("change", ["SHIFT = 1", "SETTINGS['scale'] = 3"])
def test_a_change_to_what_an_initializer_has_built_on_is_refused(change, define):
    more = "OWN = None\ndef start(): global OWN; OWN = Simulator()\ndef g(x): return OWN.run(x)"
    module = define("simulator", CELL + more)
    with pool_by("fork", initializer=module.start) as pool:
        assert_same(run(module.g, pool), run(module.f))
        exec(change, vars(module))
        with pytest.raises(RuntimeError, match=r"another simulator\.S.*start new workers"):
            run(module.g, pool)


def test_what_a_worker_has_already_is_not_sent(define, monkeypatch):
    module = define("simulator", CELL)
    monkeypatch.setattr(PickledProblem, "including", lambda _, places: pytest.fail(str(places)))
    with pool_by("fork") as pool:
        assert_same(run(module.f, pool), run(module.f))


@pytest.mark.parametrize("name", ["__main__", "simulator"])
@pytest.mark.parametrize("body", ["global OFFSET; OFFSET = [7]", "OFFSET[0] = 7"])
def test_what_an_initializer_sets_stays(name, body, define):
    more = f"OFFSET = [0]\ndef start(): {body}\ndef g(x): return f(x) + OFFSET[0]"
    module = define(name, CELL + more)
    with pool_by("fork", initializer=module.start) as pool:
        for module.SHIFT in (0.0, 1.0):
            module.tilt.cache_clear()
            assert_same(run(module.g, pool), run(lambda x: module.f(x) + 7))


def test_an_exception_of_a_notebooks_own_class_comes_back(define):
    with pool_by("fork") as pool:
        pool.submit(int).result()
        notebook = define("__main__", "class Failed(Exception): pass\ndef f(x): raise Failed(3)")
        with pytest.raises(notebook.Failed, match="3"):
            run(notebook.f, pool)
