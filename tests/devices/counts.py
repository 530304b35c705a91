"""What a generation costs on the emulated device: `python -m tests.devices.counts`.

Each case runs with the CPU's batches, and with the default of a GPU.
"""

import sys
from statistics import mean, median
from unittest.mock import patch

import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.boxes import answer
from tests.devices import emulation
from tests.run.cases import two_spheres
from torchgomea.descent.dense.descent import DenseDescents
from torchgomea.descent.merit import Merit
from torchgomea.run.driver import SearchDriver
from torchgomea.run.start import read_conditions
from torchgomea.search.requests import Gradients
from torchgomea.search.task import Task

# By name: a problem, its size, whether it is a black box, and the algorithm.
CASES = {
    "Black ZDT1, 30": ("zdt1", 30, True, tg.MORVGOMEA()),
    "Black ZDT1, 1,000": ("zdt1", 1_000, True, tg.MORVGOMEA()),
    "Black Rosenbrock, 40": ("rosenbrock", 40, True, tg.RVGOMEA()),
    "Gray sphere, 1e5": ("sphere", 100_000, False, tg.RVGOMEA()),
    "Gray ZDT1, 1e5": ("zdt1", 100_000, False, tg.MORVGOMEA()),
    "UHVHybrid, 1,000": ("zdt1", 1_000, True, tg.UHVHybrid()),
}
_KINDS = ("calls", "read-backs", "copies")
_WARM_UP = 3  # generations that only start a population, or copy its tables to the device


def generations(name, dim, black, algorithm, batch_size=None, count=5):
    """For each generation its counts, with `rows` of each request."""
    problem = getattr(problems, name)(dim)
    return _generations(problem.black_box() if black else problem, algorithm, batch_size, count)


def _generations(problem, algorithm, batch_size, count):
    conditions = read_conditions(
        problem, algorithm, 1, None, None, partial=True, batch_size=batch_size
    )
    found = []
    with emulation.emulating():
        driver = SearchDriver(problem, conditions, emulation.DEVICE)
        for _ in range(_WARM_UP + count):
            emulation.counts.clear()
            driver.begin()
            rows = []
            while (asked := driver.oldest) is not None:
                rows.append(len(asked.request))
                driver.answer(asked.id, asked.request.evaluate(driver.task.problem))
            found.append({kind: emulation.counts[kind] for kind in _KINDS} | {"rows": rows})
    return found[_WARM_UP:]


def hop_steps(name, dim, black):
    """The counts of ten steps of a batch of hops."""
    problem = getattr(problems, name)(dim)
    problem = problem.black_box() if black else problem
    with emulation.emulating():
        task = Task(problem, torch.Generator(emulation.DEVICE).manual_seed(1), batch_size=50)
        board = tg.Hybrid().start(task).board
        board.source.kind, hops = "autograd", board.members["hops"]
        answer(hops.solver.start(task.start_points(task.batch_size), Merit(task)), problem)
        before, requests = hops.record.loss, []
        emulation.counts.clear()
        answer(hops.solver.advance(0), problem, requests)
        found = {kind: emulation.counts[kind] for kind in _KINDS}
        return found | {"rows": list(map(len, requests)), "gain": before - hops.record.loss}


def dense_steps():
    """The counts of each step of the descents of `minimize_each`, which are Newton's or BFGS's."""
    found, step = [], DenseDescents.step

    def counted(*arguments):
        emulation.counts.clear()
        ended = yield from step(*arguments)
        found.append({kind: emulation.counts[kind] for kind in _KINDS})
        return ended

    with emulation.emulating(), patch.object(DenseDescents, "step", counted):
        for loss in (None, "squares"):
            tg.minimize_each(
                lambda v, goal, loss=loss: (v.cos() - goal).sum(-1) ** (1 if loss else 2),
                2,
                data=[torch.linspace(0, 1, 40).view(20, 2)],
                bounds=(0, 2),
                loss=loss,
                max_evals=12,
                seed=1,
                device=emulation.DEVICE,
            )
    return found


def traced_waves():
    """The counts of generations on terms that were found."""
    plain = tg.Problem(lambda x: x.diff().square().sum(-1), 100, bounds=(-3, 3))
    return _generations(plain.gray_box(), tg.RVGOMEA(width=2), 100, 2)


def front_steps():
    """The counts from each step of the hybrid's descents on a front to the next, in 45 turns."""
    problem = two_spheres(10, differentiable=True)
    conditions = read_conditions(problem, tg.Hybrid(), 1, None, None, partial=True, batch_size=50)
    found = []
    with emulation.emulating():
        driver = SearchDriver(problem, conditions, emulation.DEVICE)
        for _ in range(45):
            driver.begin()
            turn = []
            while (asked := driver.oldest) is not None:
                emulation.counts.clear()
                driver.answer(asked.id, asked.request.evaluate(driver.task.problem))
                both = asked, driver.oldest
                if all(each and isinstance(each.request, Gradients) for each in both):
                    turn.append({kind: emulation.counts[kind] for kind in _KINDS})
            found += turn[1:]  # the first may be the start
    return found


def main():
    torch.set_num_threads(1)
    columns = ["Requests", "Calls", "Read-backs", "Copies", "Median rows", "Most rows"]
    print("| Case | `batch_size` |", " | ".join(columns), "|\n" + "|---" * 8 + "|")
    for label, case in CASES.items():
        if not all(word in label for word in sys.argv[1:]):
            continue
        for batch_size in (1, None):
            found = generations(*case, batch_size, count=3)
            rows = [count for one in found for count in one["rows"]]
            cells = [mean(one[kind] for one in found) for kind in _KINDS]
            cells = [len(rows) / len(found), *cells, median(rows), max(rows)]
            figures = " | ".join(f"{cell:,.0f}" for cell in cells)
            print(f"| {label} | {batch_size or 'default'} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
