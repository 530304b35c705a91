"""Short runs of every algorithm, each a function of the device."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.boxes import random_gray_box
from tests.hybrid import rugged
from tests.run.cases import BY_NAME, CASES, sphere, spheres, two_spheres
from tests.run.stated_boxes import FORMS, StatedBox
from torchgomea import linkage


def _run(make, algorithm, evaluations, device, **keywords):
    keywords = {"batch_size": 1} | keywords  # the devices' defaults differ
    return tg.minimize(make(), algorithm, max_evals=evaluations, seed=1, device=device, **keywords)


def _resumed(case, device):
    with TemporaryDirectory() as folder:
        run = partial(_run, case.problem, case.algorithm(), checkpoint=Path(folder, "run.pt"))
        run(case.evaluations // 4, device)
        return run(case.evaluations // 2, device)


def _told(make, device):
    problem = make()
    optimizer = tg.Optimizer(problem, seed=1, device=device, record=True, batch_size=1)
    with TemporaryDirectory() as folder:
        for turn in range(20):
            x = optimizer.ask()
            if turn == 10:
                optimizer.save(path := Path(folder, "run.pt"))
                optimizer = tg.Optimizer.load(path, problem, device=device)
            optimizer.tell(problem(x))
    return optimizer.result()


def _in_any_order(algorithm, device):
    problem = sphere()
    optimizer = tg.Optimizer(problem, algorithm, seed=1, device=device, record=True, batch_size=1)
    for _ in range(6):
        x = optimizer.ask(7)[2:].flip(0)
        optimizer.tell(problem(x), x=x)
    return optimizer.result()


def _noisy(objectives):
    random = torch.Generator().manual_seed(0)

    def measure(x):
        f = spheres(x, objectives)
        return f + 0.01 * torch.randn(f.shape, generator=random).to(f)

    return tg.Problem(measure, 3, lower=-2, upper=3, objectives=objectives, noisy=True)


def _constrained(**keywords):
    def fn(x):
        return spheres(x), torch.stack([1 - x[:, 0], x[:, 1] + x[:, 2] - 1], 1)

    return tg.Problem(fn, 3, lower=-2, upper=3, constraints=2, equalities=1, **keywords)


def _circles(objectives=1, **keywords):
    points = torch.arange(8).view(-1, 2)
    away = tg.Terms(points, lambda v: (v - 2).square()[..., :objectives].squeeze(-1))
    on_circle = tg.Terms(points, lambda v: v.square().sum(-1) - 1)
    return tg.GrayBox(
        away, 8, objectives=objectives, equations=on_circle, bounds=(-2, 2), **keywords
    )


def _fit(**keywords):
    t = torch.linspace(0, 2, 9, dtype=torch.float64)

    def residuals(x):
        return x[:, :1] * (-x[:, 1:] * t.to(x)).exp() - 1 / (1 + t.to(x))

    return tg.Problem(residuals, 2, bounds=(0, 2), loss="huber", **keywords)


def _black(make, *arguments):
    return lambda: make(*arguments).black_box()


_LINKAGES = {
    "univariate": linkage.Univariate(),
    "blocks": linkage.Blocks(3),
    "full": linkage.Full(),
    "terms": linkage.FromTerms(),
    "fixed-tree": linkage.FixedTree(4),
}
_SETUPS = {case.name: (case.problem, case.algorithm(), case.evaluations) for case in CASES}
_SETUPS |= {
    f"{kind.__name__}-{name}-{sampler}": (partial(make, 6), kind(model, sampler), evaluations)
    for kind, make, evaluations in (
        (tg.RVGOMEA, problems.rosenbrock, 300),
        (tg.MORVGOMEA, problems.zdt1, 600),
    )
    for name, model in _LINKAGES.items()
    for sampler in ("amalgam", "cma")
}
_SETUPS |= {f"stated-{form}": (StatedBox(form).problem, None, 120) for form in FORMS}
_SETUPS |= {
    "stated-kinds": (StatedBox("everything", kinds=True).problem, None, 120),
    "stated-front": (StatedBox("everything", 2, kinds=True, maximize=True).problem, None, 500),
    "stated-holes": (StatedBox("max", hole=torch.nan).problem, tg.RVGOMEA(), 300),
    "three-gray": (partial(problems.dtlz2, 6, 3), None, 800),
    "three-black": (_black(problems.dtlz2, 6, 3), None, 1500),
    "three-gomea": (partial(problems.dtlz2, 6, 3), tg.MORVGOMEA(), 800),
    "mo-tree": (partial(problems.zdt1, 6), tg.MORVGOMEA(linkage.Tree()), 1500),
    "long-terms": (partial(random_gray_box, 0, "long"), tg.MORVGOMEA(population=12), 100),
    "vector-sum": (partial(random_gray_box, 0, "vector-sum"), tg.MORVGOMEA(), 400),
    "plain-sum": (partial(problems.rosenbrock, 12), None, 600),
    "differences": (partial(sphere, 6, differentiable=False), None, 1000),
    "differences-front": (partial(two_spheres, 6, differentiable=False), None, 1500),
    "differences-gray": (partial(StatedBox("max").problem, differentiable=False), None, 400),
    "integers": (partial(sphere, integer=[True, False, True]), None, 300),
    "categories": (partial(sphere, categorical=[True, False, True]), None, 200),
    "categories-front": (partial(two_spheres, 3, categorical=[True, False, True]), None, 200),
    "surrogate": (partial(sphere, batched=False, categorical=[True, False, False]), None, 30),
    "surrogate-front": (partial(two_spheres, 3, batched=False), None, 30),
    "sqp": (_constrained, None, 150),
    "sqp-differences": (partial(_constrained, differentiable=False), None, 400),
    "equations": (_circles, None, 200),
    "equations-differences": (partial(_circles, differentiable=False), tg.Descent(), 400),
    "equations-front": (partial(_circles, 2), None, 300),
    "fit": (_fit, tg.Descent(), 100),
    "fit-differences": (partial(_fit, differentiable=False), None, 100),
    "fusion": (partial(rugged.grid, 5), None, 500),
    "fusion-front": (partial(rugged.grid, 4, (0.0, 2.0)), None, 700),
    "parts": (lambda: rugged.waves(4)[0], None, 200),
    "switches": (lambda: rugged.plants(3, 1, 0.02)[0], None, 200),
    "noise": (partial(_noisy, 1), None, 500),
    "noise-front": (partial(_noisy, 2), None, 800),
    "amalgam-bayesian": (sphere, tg.AMaLGaM("bayesian"), 400),
    "amalgam-univariate": (sphere, tg.AMaLGaM("univariate"), 400),
}
RUNS = {name: partial(_run, *setup) for name, setup in _SETUPS.items()}
RUNS |= {
    f"resumed-{name}": partial(_resumed, BY_NAME[name])
    for name in ("hybrid", "hybrid-mo-gray", "rv-gray", "mamalgam", "uhv-hybrid")
}
RUNS |= {
    "batch-hops": partial(_run, partial(rugged.grid, 3), None, 2_500, batch_size=100),
    "told": partial(_told, sphere),
    "told-front": partial(_told, two_spheres),
    "float32": partial(_run, two_spheres, None, 500, dtype=torch.float32),
    "known-start": partial(_run, sphere, None, 100, x0=[1.0, 1.0, 1.0], f0=3.0, record=True),
}
RUNS |= {
    f"batch-{name}": partial(
        _run, BY_NAME[name].problem, BY_NAME[name].algorithm(), evaluations, batch_size=400
    )
    for name, evaluations in (
        ("hybrid", 9_000),
        ("hybrid-mo", 40_000),
        ("hybrid-mo-gray", 12_000),
        ("rv", 4_000),
        ("mo", 4_000),
    )
}
RUNS |= {"any-order": partial(_in_any_order, None)}
RUNS |= {"any-order-named": partial(_in_any_order, tg.RVGOMEA())}
