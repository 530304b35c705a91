"""What the tests have done on the emulated device. Answers are plain values."""

from functools import partial

import torch

import torchgomea as tg
from tests.devices.comparisons import RUNS
from tests.devices.emulation import DEVICE, counts, emulating
from tests.run.cases import sphere, two_spheres
from torchgomea.base.memory import device_budget
from torchgomea.run.checkpoint import file as checkpoint_file
from torchgomea.run.checkpoint.format1.sections import migrated


def on_both(name):
    expected = _plain(RUNS[name]("cpu"))
    with emulating():
        result = RUNS[name](DEVICE)
        return expected, _plain(result), {result.x.device.type, result.f.device.type}


def _plain(result):
    return result.x.tolist(), result.f.tolist(), result.evaluations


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
