"""Find the shape of least energy for 13 atoms, among about a thousand local minima."""

import matplotlib.pyplot as plt
import torch

import torchgomea as tg

ATOMS = 13
LEAST_KNOWN = -44.3268  # the energy of the icosahedron


def lennard_jones(v):
    """The energy of a pair, from its six coordinates."""
    squared_distance = (v[..., :3] - v[..., 3:]).square().sum(-1)
    return 4 * (squared_distance**-6 - squared_distance**-3)


pairs = torch.combinations(torch.arange(ATOMS))
coordinates = torch.arange(3 * ATOMS).view(ATOMS, 3)
energy = tg.Terms(coordinates[pairs].flatten(1), lennard_jones)
problem = tg.GrayBox(energy, dim=3 * ATOMS, bounds=(-2, 2))
result = tg.minimize(problem, target=LEAST_KNOWN, max_evals=200_000, seed=1)
assert result.stop == "target"

atoms = result.x.view(ATOMS, 3)
figure = plt.figure(figsize=(7, 2.8), layout="constrained")
curve, shape = figure.add_subplot(121), figure.add_subplot(122, projection="3d")
curve.step(result.history["evaluations"], result.history["best"], where="post")
curve.set(xlabel="evaluations", ylabel="energy", xscale="log", ylim=(-46, 0))
for ends in atoms[pairs]:
    if torch.dist(*ends) < 1.3:
        shape.plot(*ends.T, color="0.6", linewidth=1)
shape.scatter(*atoms.T, s=150)
shape.set_box_aspect((atoms.amax(0) - atoms.amin(0)).tolist(), zoom=1.45)
shape.set_axis_off()
figure.savefig("molecule.png")
print(f"Energy {result.f:.4f} after {result.evaluations:,.0f} evaluations. See molecule.png.")
