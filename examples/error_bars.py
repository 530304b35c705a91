"""Fit a damped oscillation to data with outliers, and give each parameter its error bar."""

import matplotlib.pyplot as plt
import torch

import torchgomea as tg

NAMES, NOISE = ["amplitude", "damping", "frequency", "phase"], 0.1


def model(x):  # [n, 4] -> [n, times]
    amplitude, damping, frequency, phase = x[..., None].unbind(-2)
    return amplitude * (-damping * times).exp() * (frequency * times + phase).cos()


torch.manual_seed(0)
times = torch.linspace(0, 10, 80, dtype=torch.float64)
truth = torch.tensor([2.0, 0.25, 2.4, 0.6], dtype=torch.float64)
measured = model(truth) + NOISE * torch.randn_like(times)
measured[[17, 44, 61]] += 1.5

# The function returns residuals. Those beyond `loss_scale` count for little.
problem = tg.Problem(
    lambda x: model(x) - measured, dim=4, names=NAMES, loss="cauchy", loss_scale=2 * NOISE
)
result = tg.minimize(problem, tg.Descent(), x0=[1, 0.1, 2.2, 0], seed=1)
covariance = tg.covariance(problem, result)
errors = covariance.diagonal().sqrt()
assert ((result.x - truth).abs() < 3 * errors).all()

slopes = torch.autograd.functional.jacobian(model, result.x)
band = 2 * (slopes @ covariance * slopes).sum(-1).sqrt()
fitted = model(result.x)
rows = [f"{n} {x:.3f} ± {e:.3f}" for n, x, e in zip(NAMES, result.x, errors, strict=True)]
figure, axes = plt.subplots(figsize=(8, 2.8), layout="constrained")
axes.plot(times, measured, ".", color="0.4", label="measured")
axes.plot(times, fitted, label="\n".join(rows))
axes.fill_between(times, fitted - band, fitted + band, alpha=0.3, label="two standard errors")
axes.set(xlabel="seconds")
figure.legend(loc="outside right upper")
figure.savefig("error_bars.png")
print(*rows, "See error_bars.png.", sep="\n")
