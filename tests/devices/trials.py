"""What the tests have done on the emulated device. Answers are plain values."""

from functools import partial

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only

import torchgomea as tg
from experiments.problems import plain_functions
from tests.devices.comparisons import RUNS
from tests.devices.emulation import DEVICE, counts, emulating
from tests.problem.tracing.test_operators import OPERATORS, problem_of
from tests.run.cases import sphere, two_spheres
from torchgomea.base.memory import device_budget
from torchgomea.run.checkpoint import file as checkpoint_file
from torchgomea.run.checkpoint.format1.sections import migrated


def on_both(name):
    expected = _plain(RUNS[name]("cpu"))
    with emulating():
        result = RUNS[name](DEVICE)
        return expected, _plain(result), {result.x.device.type, result.f.device.type}


def each(keywords):
    """`minimize_each` on the CPU and on the device."""

    def misfits(v, rate):
        return (v[..., :1] * v[..., 1:]).exp() - rate * v, v.sum(-1, keepdim=True) - 1

    def run(device):
        fn = misfits if "constraints" in keywords else lambda *given: misfits(*given)[0]
        given = {"bounds": (-2, 2), "loss": "squares", "max_evals": 60, "seed": 1} | keywords
        result = tg.minimize_each(fn, 2, [[[1.0], [2.0], [3.0]]], device=device, **given)
        return result.x.tolist(), result.f.tolist(), result.x.device.type

    expected = run("cpu")
    with emulating():
        return expected, run(DEVICE)


def _plain(result):
    return result.x.tolist(), result.f.tolist(), result.evaluations


class _WithItsData(TorchFunctionMode):
    """For a function that holds its data on the CPU."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
        if any(tensor.device == DEVICE for tensor in tensors):
            args, kwargs = tree_map_only(torch.Tensor, lambda t: t.to(DEVICE), (args, kwargs))
        return func(*args, **(kwargs or {}))


def traced(name):
    """What is found, and the result, on the CPU and on the device."""
    make = partial(plain_functions.problem, name, 18 if name == "road" else 9)
    problem = problem_of(OPERATORS[name]) if name in OPERATORS else make()
    run = partial(tg.minimize, problem, max_evals=60 if name in OPERATORS else 400, seed=1)
    expected, fn = run(batch_size=1), problem.fn

    def with_its_data(x):
        with _WithItsData():
            return fn(x)

    problem.fn = with_its_data
    with emulating():
        found = run(batch_size=1, device=DEVICE)
        return [(result.structure, _plain(result)) for result in (expected, found)]


def stalls_of(expression):
    """The read-backs and copies of an expression in `there` and `here`, which is on the CPU."""
    with emulating():
        tensors = {"there": torch.ones(3, device=DEVICE), "here": torch.ones(3), "torch": torch}
        counts.clear()
        eval(expression, tensors)
    return counts["read-backs"], counts["copies"]


def budget(free):
    with emulating(int(free)):
        return device_budget(DEVICE)


def first_rows(free, keywords):
    with emulating(free):
        return len(tg.Optimizer(sphere(**keywords), device=DEVICE).ask())


def bytes_held(free):
    """By the points of the largest population and of the archive, on a front that is all points."""
    problem = tg.Problem(
        lambda x: torch.stack([x[:, 0], -x[:, 0]], 1), 100, init=(0, 1), objectives=2
    )
    with emulating(free):
        optimizer = tg.Optimizer(
            problem, tg.MAMaLGaM("univariate", clusters=2), seed=1, device=DEVICE
        )
        sizes = []
        for _ in range(30):
            sizes.append((x := optimizer.ask()).nbytes)
            optimizer.tell(problem(x))
        return max(sizes), optimizer.result().x.nbytes


def _front(free, evaluations, **keywords):
    with emulating(free):
        run = partial(tg.minimize, two_spheres(), tg.MORVGOMEA(), seed=1, device=DEVICE)
        return _plain(run(max_evals=evaluations, **keywords))


def resumed_with_more_memory(path):
    little, much = 1 << 19, 1 << 30
    _front(little, 1_000, checkpoint=path)
    return _front(little, 3_000), _front(much, 3_000, checkpoint=path), _front(much, 3_000)


def resumed_from_an_old_file(path):
    free = 1 << 34
    _front(free, 1_000, batch_size=1, checkpoint=path)
    saved = checkpoint_file.read(path)
    del saved["setup"]["batch_size"], saved["setup"]["memory"]
    saved["setup"] = migrated(saved)["setup"]
    checkpoint_file.write(path, saved)
    return _front(free, 3_000, batch_size=1), _front(1 << 15, 3_000, checkpoint=path)
