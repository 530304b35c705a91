"""Trade risk against return, for 30 assets whose weights must sum to one."""

import matplotlib.pyplot as plt
import torch

import torchgomea as tg

ASSETS = 30

torch.manual_seed(0)
volatility = torch.linspace(0.1, 0.4, ASSETS, dtype=torch.float64)
returns = 0.3 * volatility + 0.015 * torch.randn(ASSETS, dtype=torch.float64)
covariance = volatility.outer(volatility) * (0.2 + 0.8 * torch.eye(ASSETS))


def risk_and_return(weights):
    risk = ((weights @ covariance) * weights).sum(-1).sqrt()
    return torch.stack([risk, weights @ returns], -1), weights.sum(-1, keepdim=True) - 1


problem = tg.Problem(
    risk_and_return,
    dim=ASSETS,
    bounds=(0, 1),
    objectives=2,
    maximize=[False, True],
    constraints=1,
    equalities=1,
)
front = tg.minimize(problem, max_evals=4_000, seed=1)
knee = front.pick()
assert (front.x.sum(-1) - 1).abs().max() <= 1e-12
assert front.f[:, 0].min() < volatility.min()  # a mix is safer than any one asset

figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
axes.plot(volatility, returns, "x", color="0.5", label="single assets")
axes.plot(*front.f.T, ".", markersize=3, label="portfolios")
axes.plot(*knee.f, "o", label="knee")
axes.set(xlabel="risk", ylabel="return")
axes.legend(loc="lower right")
figure.savefig("portfolio.png")
print(f"The knee returns {knee.f[1]:.1%} at a risk of {knee.f[0]:.1%}. See portfolio.png.")
