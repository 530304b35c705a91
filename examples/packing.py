"""Pack equal circles in a square, by making the least distance between their centres greatest."""

import matplotlib.pyplot as plt
import torch

import torchgomea as tg

CIRCLES = 10
BEST_KNOWN = 0.421279  # for ten centres in the unit square

pairs = torch.combinations(torch.arange(CIRCLES))
coordinates = torch.arange(2 * CIRCLES).view(CIRCLES, 2)
least_distance = tg.Terms(
    coordinates[pairs].flatten(1), lambda v: (v[..., :2] - v[..., 2:]).norm(dim=-1), reduce="min"
)
problem = tg.GrayBox(least_distance, dim=2 * CIRCLES, bounds=(0, 1), maximize=True)
result = tg.minimize(problem, target=0.995 * BEST_KNOWN, max_evals=100_000, seed=1)
assert result.stop == "target"

radius = float(result.f) / 2
figure, axes = plt.subplots(figsize=(3, 3), layout="constrained")
for centre in result.x.view(CIRCLES, 2).tolist():
    axes.add_patch(plt.Circle(centre, radius, alpha=0.6))
walls = (-radius, 1 + radius)
axes.set(xlim=walls, ylim=walls, aspect="equal", xticks=[], yticks=[])
figure.savefig("packing.png")
print(f"Least distance {result.f:.4f}; the best known is {BEST_KNOWN:.4f}. See packing.png.")
