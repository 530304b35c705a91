"""The greatest known hypervolumes of nine points on the problems 0 to 3 of Ha 2022."""

import numpy as np
import torch
from scipy.optimize import minimize

import torchgomea as tg
from experiments.harness import build_problem

POINTS, REFERENCE, GAP = 9, (11, 11), 1e-6  # sections 4.1 and 4.2
# By Newton's method on the hypervolume, with 10 variables. Only problem 1's depends on that number.
BEST_VOLUMES = {
    "bi_sphere": 120.787673074971,
    "sphere_rosenbrock": 120.650807726746,
    "sphere_rastrigin": 119.630161430535,
    "bi_cosine_sphere": 120.956665251751,
}
PROBLEMS = tuple(BEST_VOLUMES)
_STARTS = 30  # section 4.1.2 takes the best of as many runs


def target_volume(problem: str, dim: int) -> float:
    """The hypervolume at which a run counts as solved."""
    is_known = problem != "sphere_rosenbrock" or dim == 10
    return (BEST_VOLUMES[problem] if is_known else rosenbrock_volume(dim)) - GAP


def rosenbrock_volume(dim: int, starts: int = _STARTS) -> float:
    """The best that L-BFGS finds from sets between the optima of problem 1's two objectives."""
    problem = build_problem("sphere_rosenbrock", dim)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the area above the points, taken as a staircase in their given order."""
        x = torch.tensor(flat, device="cpu", requires_grad=True)
        first, second = problem(x.view(POINTS, dim)).unbind(1)
        area = first.diff(append=first.new_tensor(REFERENCE[:1])) @ (REFERENCE[1] - second)
        return -area.item(), -torch.autograd.grad(area, x)[0].numpy()

    def volume(random: np.random.Generator) -> float:
        # Along the Pareto set, the variables go from 0 to 1 one after another.
        reached = np.sort(random.uniform(0, dim, (POINTS, 1)), 0)
        reached[0], reached[-1] = -5, dim + 5
        start = 1 / (1 + np.exp(np.arange(dim) - reached))
        limits = {"ftol": 0, "gtol": 1e-9, "maxcor": 50, "maxiter": 5_000}
        bounds = [(0, 1)] * start.size
        found = minimize(loss, start.ravel(), jac=True, bounds=bounds, options=limits).x
        points = torch.from_numpy(found).view(POINTS, dim)
        return float(tg.hypervolume(problem(points), REFERENCE))

    return max(volume(np.random.default_rng(seed)) for seed in range(starts))
