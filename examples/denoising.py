"""Denoise an image, and get the whole trade-off between fidelity and smoothness in one run.

Every pixel is a variable, coupled to its neighbours. `make demo` runs this script.
"""

import matplotlib.pyplot as plt
import torch

import torchgomea as tg

SIDE = 96

torch.manual_seed(0)
y, x = torch.meshgrid(2 * [torch.linspace(-1, 1, SIDE)], indexing="ij")
clean = torch.full((SIDE, SIDE), 0.15)
clean[(x + 0.25).hypot(y + 0.2) < 0.55] = 0.85
clean[((x - 0.35).abs() < 0.4) & ((y - 0.4).abs() < 0.35)] = 0.5
noisy = clean + 0.15 * torch.randn(SIDE, SIDE)


def squared_error(v, observed):
    return (v[..., 0] - observed).square()


def edge_strength(v):
    here, right, below = v.unbind(-1)
    return ((right - here).square() + (below - here).square() + 1e-4).sqrt()


pixels = torch.arange(SIDE**2).view(SIDE, SIDE)
corners = torch.stack([pixels[:-1, :-1], pixels[:-1, 1:], pixels[1:, :-1]], -1)
problem = tg.GrayBox(
    [
        tg.Terms(pixels.view(-1, 1), squared_error, data=[noisy.flatten()]),
        tg.Terms(corners.view(-1, 3), edge_strength),
    ],
    dim=SIDE**2,
    combine=lambda misfit, roughness: torch.stack([misfit, roughness], -1),
    objectives=2,
    bounds=(-1, 2),
    objective_names=["misfit", "roughness"],
    name=f"Denoising {SIDE**2:,} pixels",
)
front = tg.minimize(problem, max_evals=3_000, reference=(1_200, 2_700), seed=1, log_dir="runs/demo")
print(front)
front.thin(20).save("front.csv")  # a row for each of 20 images

choices = {"faithful": front.pick((20, 1)), "knee": front.pick(), "smooth": front.pick((1, 20))}
figure, (curve, *panels) = plt.subplots(1, 4, figsize=(11, 3), layout="constrained")
curve.plot(*front.f.T, ".", markersize=3)
curve.set(xlabel="misfit", ylabel="roughness", title=f"{len(front.f)} images")
for panel, (label, choice) in zip(panels, choices.items(), strict=True):
    curve.plot(*choice.f, "o", label=label)
    panel.imshow(choice.x.view(SIDE, SIDE), cmap="gray", vmin=0, vmax=1)
    panel.set(title=label, xticks=[], yticks=[])
curve.legend()
figure.savefig("denoising.png")

before = (noisy - clean).square().mean().sqrt()
after = (choices["knee"].x.view(SIDE, SIDE) - clean).square().mean().sqrt()
assert after < before / 2
print(f"The knee cuts the error from {before:.3f} to {after:.3f}. See denoising.png and front.csv.")
