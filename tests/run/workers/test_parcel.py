"""Workers compute what the calling process would, wherever the function was defined."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from types import ModuleType

import pytest

import torchgomea as tg
from tests.run.cases import assert_same
from tests.run.toy import Toy

pytestmark = pytest.mark.filterwarnings("error:a worker has")

CELL = """
import numpy as np
SHIFT, TABLE, SETTINGS = 0.0, np.zeros(2), {"scale": 1}
class Simulator:
    def __init__(self):
        self.floor = 0
    def run(self, x):
        x = x - self.floor
        return SETTINGS["scale"] * sum((x[:, i] - SHIFT) ** 2 + TABLE[i] for i in range(2))
ENGINE = Simulator()
def f(x):
    return ENGINE.run(x)
"""
CHANGES = [
    "SHIFT = 1.0",
    "TABLE[1] = 5",
    "SETTINGS['scale'] = 3",
    "ENGINE.floor = 1",
    "SHIFT = 0.0",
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
    ],
    ids=["notebook", "unpicklable", "module"],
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


def test_a_function_redefined_after_the_fork_is_used_or_reported(define):
    notebook, module = define("__main__", CELL), define("simulator", CELL)
    with pool_by("fork") as pool:
        run(notebook.f, pool)
        for place in (notebook, module):
            exec("def f(x): return x.sum(-1)", vars(place))
        assert_same(run(notebook.f, pool), run(notebook.f))
        with pytest.warns(UserWarning, match=r"another simulator\.f than"):
            run(module.f, pool)


def test_spawned_workers_get_a_notebooks_function_and_report_a_modules_globals(define):
    notebook, module = define("__main__", CELL), define("simulator", CELL)
    with pool_by("spawn") as pool:
        assert_follows_changes(notebook.f, notebook, pool)
        assert_same(run(module.f, pool), run(module.f))
        module.SHIFT = 1.0
        with pytest.warns(UserWarning, match=r"another simulator\.SHIFT than"):
            run(module.f, pool)


@pytest.mark.parametrize("name", ["__main__", "simulator"])
@pytest.mark.parametrize("body", ["global OFFSET; OFFSET = [7]", "OFFSET[0] = 7"])
def test_what_an_initializer_sets_stays(name, body, define):
    more = f"OFFSET = [0]\ndef start(): {body}\ndef g(x): return f(x) + OFFSET[0]"
    module = define(name, CELL + more)
    with pool_by("fork", initializer=module.start) as pool:
        for module.SHIFT in (0.0, 1.0):
            assert_same(run(module.g, pool), run(lambda x: module.f(x) + 7))


def test_an_exception_of_a_notebooks_own_class_comes_back(define):
    with pool_by("fork") as pool:
        pool.submit(int).result()
        notebook = define("__main__", "class Failed(Exception): pass\ndef f(x): raise Failed(3)")
        with pytest.raises(notebook.Failed, match="3"):
            run(notebook.f, pool)
