"""Lay a road over hills with the least earthwork, under a limit on the slope at every step."""

import matplotlib.pyplot as plt
import torch

import torchgomea as tg

STATIONS, STEEPEST = 500, 0.05

torch.manual_seed(0)
along = torch.linspace(0, 20, STATIONS)
ground = along.sin() + 0.6 * (2.7 * along).sin() + 0.05 * torch.randn(STATIONS)

stations = torch.arange(STATIONS)
earthwork = tg.Terms(stations[:, None], lambda v, h: (v[..., 0] - h).square(), data=[ground])
# Each of these 499 terms is a constraint of its own, which holds where it is at most 0.
slopes = tg.Terms(stations.unfold(0, 2, 1), lambda v: (v[..., 1] - v[..., 0]).abs() - STEEPEST)

problem = tg.GrayBox(earthwork, dim=STATIONS, subject_to=slopes, bounds=(-3, 3))
result = tg.minimize(problem, max_evals=1_000, seed=1)
steepest = result.x.diff().abs().max()
assert result.feasible
assert steepest <= STEEPEST

figure, axes = plt.subplots(figsize=(8, 2.8), layout="constrained")
axes.plot(ground, color="0.7", linewidth=0.7, label="ground")
axes.plot(result.x, linewidth=2, label="road")
axes.set(xlabel="station", ylabel="height")
figure.legend(loc="outside right upper")
figure.savefig("road_profile.png")
print(f"Earthwork {result.f:.1f}, steepest step {steepest:.4f}. See road_profile.png.")
