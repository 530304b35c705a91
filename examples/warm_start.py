"""Go on from a table of earlier experiments, without paying for any of them again."""

import numpy as np

import torchgomea as tg

NAMES = ["temperature", "minutes", "acidity"]
LOWER, UPPER = [20, 5, 2], [120, 60, 9]


def experiment(x):
    """The yield of a reaction, in percent. This stands for something slow."""
    heat, time, acid = ((x - [80, 25, 5.5]) / [30, 20, 2]).T
    return 95 * np.exp(-(heat**2) - (time + heat / 2) ** 2 - acid**2)


# This stands for the table that you already have.
tried = np.random.default_rng(0).uniform(LOWER, UPPER, (30, 3))
rows = np.column_stack([tried, experiment(tried)])
np.savetxt("experiments.csv", rows, delimiter=",", header=",".join([*NAMES, "yield"]), comments="")

table = np.loadtxt("experiments.csv", delimiter=",", skiprows=1)
x0, f0 = table[:, :3], table[:, 3]
problem = tg.Problem(
    experiment, dim=3, lower=LOWER, upper=UPPER, maximize=True, numpy=True, names=NAMES
)
result = tg.minimize(problem, x0=x0, f0=f0, max_evals=60, record=True, seed=1)
print(result)

new = result.evaluated.x.numpy()
assert not (new[:, None] == x0).all(-1).any()  # no row of the table was run again
assert result.f > f0.max()
print(f"{len(new)} new experiments raised the yield from {f0.max():.1f}% to {result.f:.1f}%.")
