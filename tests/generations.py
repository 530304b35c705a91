"""Watching single generations of a search, from a known population and with known noise."""

import torch

import torchgomea as tg
from tests.boxes import answer
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task


def table(values):
    return torch.as_tensor(values, dtype=torch.float64)


def normal(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def problem_of(fn, dim, objectives=1):
    return tg.Problem(fn, dim, init=(0, 1), objectives=objectives)


def sphere(x):
    return x.square().sum(-1)


def slope(x):
    return x.sum(-1)


def flat(x):
    return x.new_zeros(len(x))


def plane(x):
    """Two objectives that are the two variables, so that a solution shows its own values."""
    return x.clone()


def on_plane(points):
    return Solutions(table(points).clone(), Scores(table(points).clone()))


def line(u):
    """Points of `plane` that all trade off against one another."""
    return torch.stack([table(u), 1 - table(u)], 1)


def among(points, others):
    """Which of the `points` are rows of `others`."""
    return torch.isclose(points[:, None], others, rtol=0, atol=1e-9).all(-1).any(1)


class Watched:
    """A search whose start points have been evaluated, and its first population."""

    def __init__(self, settings, problem, x0=None):
        self.problem = problem
        self.search = settings.start(Task(problem, torch.Generator().manual_seed(0), x0=x0))
        answer(self.search.generation(), problem)
        self.starts = getattr(self.search, "evolution", self.search).starts
        self.population = self.starts.populations[0]

    @property
    def x(self):
        return self.population.solutions.x.clone()

    @property
    def f(self):
        return self.population.solutions.scores.f.clone()

    def best(self, count):
        """The points of the best solutions for one objective, best first."""
        return self.x[self.f[:, 0].argsort(stable=True)[:count]]

    def fix_noise(self, noise):
        """Replace the standard normal draws by a number, or by a row for each solution."""
        noise = table(noise)
        noise = noise.view(len(noise), 1, -1) if noise.ndim else noise
        task = self.population.task
        task.normal = task.wave_noise = lambda *shape: noise.expand(shape).clone()

    def watch_mixing(self, *, skip=False):
        """Keep each generation's participants as `who`. If `skip`, GOM and AMS do nothing."""
        vary = self.population.mixing.vary

        def watched(who):
            self.who = who
            if skip:
                return torch.zeros(len(who.varied), dtype=torch.bool)
            return (yield from vary(who))

        self.population.mixing.vary = watched

    def generation(self, fn=None):
        """Run one, answered by `fn` if given. Returns the points of each request.

        `meanwhile` has the population's points at each request, and `requests` the requests.
        """
        problem = self.problem
        if fn is not None:
            problem = problem_of(fn, problem.dim, problem.objectives)
        steps, reply, points = self.search.generation(), None, []
        self.requests, self.meanwhile = [], []
        while True:
            try:
                request = steps.send(reply)
            except StopIteration:
                return points
            self.requests.append(request)
            self.meanwhile.append(self.x)
            points.append(request.x.clone() if hasattr(request, "x") else None)
            reply = request.evaluate(problem)
