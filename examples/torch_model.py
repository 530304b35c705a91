"""Fit a small torch network, with no learning rate to choose, and load the result into it."""

import matplotlib.pyplot as plt
import torch
from torch import nn

import torchgomea as tg

torch.manual_seed(0)
inputs = torch.linspace(-3, 3, 100, dtype=torch.float64)[:, None]
targets = (2 * inputs).sin() * (-inputs.square() / 4).exp()
model = nn.Sequential(nn.Linear(1, 12), nn.Tanh(), nn.Linear(12, 1)).double()


def loss(network):
    return (network(inputs) - targets).square().mean()


before = loss(model).item()
problem = tg.from_module(model, loss)
result = tg.minimize(problem, x0=problem.vector(), target=1e-4, max_evals=20_000, seed=1)
problem.load(result.x)  # only this changes the model
after = loss(model).item()
assert after < before / 100

figure, axes = plt.subplots(figsize=(6, 2.8), layout="constrained")
axes.plot(inputs, targets, ".", color="0.6", label="data")
axes.plot(inputs, model(inputs).detach(), label="network")
axes.legend()
figure.savefig("torch_model.png")
print(f"The loss fell from {before:.2g} to {after:.2g}. See torch_model.png.")
