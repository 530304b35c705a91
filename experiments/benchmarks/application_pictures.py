"""Draw the pictures of docs/applications/. Name some applications, or none for all three."""

import sys
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from PIL import Image

import torchgomea as tg
import torchgomea_problems as problems
from experiments.benchmarks.application_runs import POINTS, REFERENCES
from torchgomea_problems import brachytherapy
from torchgomea_problems.image_registration import example_images, known_warp

FOLDER = Path(__file__).parents[2] / "docs" / "applications"


def registration(figure: Figure) -> None:
    grid = 16
    result = tg.minimize(problems.registration(grid), tg.MORVGOMEA(), max_evals=60_000, seed=1)
    truth, fields = known_warp(grid).view(-1, 2), result.x.unflatten(1, (-1, 2))
    errors = (fields - truth).norm(dim=-1).mean(-1)
    fixed, moving = (image.numpy() for image in example_images())
    before, warp, front = figure.subplots(1, 3)
    before.imshow(np.dstack([fixed, moving, fixed]))
    before.set(title="Fixed (magenta), moving (green)", xticks=[], yticks=[])
    warp.imshow(moving, cmap="gray", alpha=0.4)
    places = np.stack(np.meshgrid(*[np.linspace(0, 511, grid)] * 2), -1)
    for field, colour in ((truth, "black"), (fields[errors.argmin()], "C3")):
        x, y = (places + field.view(grid, grid, 2).numpy()).transpose(2, 0, 1)
        warp.plot(x, y, x.T, y.T, color=colour, linewidth=0.6)
    warp.set(title="Known warp (black), nearest (red)", xticks=[], yticks=[])
    dots = front.scatter(*result.f.T, c=errors, s=6)
    front.set(title="The front", xlabel="mismatch", ylabel="deformation energy")
    front.locator_params("x", nbins=4)
    figure.colorbar(dots, label="mean error in pixels")


def dose_planning(figure: Figure) -> None:
    result = tg.minimize(problems.dose_planning(), tg.MORVGOMEA(), max_evals=5_000, seed=1)
    chosen = result.f.amin(1).argmax()
    sources, times = brachytherapy.dwell_positions(16, 16), result.x[chosen].numpy()
    rates = brachytherapy.dose_rates(sources, brachytherapy.dose_points(1_000))
    unit = np.median(rates[:, :1_000].sum(0))
    cut, histogram, front = figure.subplots(1, 3)
    y, z = np.meshgrid(*[np.linspace(-38, 38, 150)] * 2)
    plane = np.stack([0 * y, y, z], -1).reshape(-1, 3)
    dose = (times @ brachytherapy.dose_rates(sources, plane) / unit).reshape(y.shape)
    shades = cut.contourf(
        y, z, dose, [0.25, 0.55, 1, 1.5, 2], cmap="Greys", extend="max", alpha=0.6
    )
    figure.colorbar(shades, label="dose / prescription")
    doses = np.sort((times @ rates / unit).reshape(4, -1))
    for number, (name, (centre, half_axes)) in enumerate(brachytherapy.REGIONS.items()):
        size = (2 * half for half in half_axes[1:])
        cut.add_patch(Ellipse(centre[1:], *size, fill=False, color=f"C{number}", linewidth=1.5))
        histogram.plot(doses[number], np.linspace(1, 0, 1_000), label=name)
    cut.set(title="Side view, mm", aspect=1)
    histogram.set(title="Dose-volume histogram", xlim=(0, 2.5), xlabel="dose / prescription")
    histogram.legend(fontsize="small")
    front.scatter(*result.f.T, s=6, color="grey")
    front.scatter(*result.f[chosen], color="black")
    front.set(title="The front, and this plan", xlabel="coverage", ylabel="sparing")


def two_task_network(figure: Figure) -> None:
    problem = problems.two_task_network()
    hybrid = tg.UHVHybrid(points=POINTS, reference=REFERENCES["two_task_network"])
    result = tg.minimize(problem, hybrid, max_evals=100_000, seed=1)
    errors = []
    for x in result.x:
        network = problem.load(x)
        errors.append(100 * (network(network.images) * network.answers < 0).double().mean(0))
    losses, mistakes = figure.subplots(1, 2)
    labels = {"xlabel": "odd or even", "ylabel": "5 or more"}
    losses.plot(*result.f.T, "o")
    losses.set(title="Cross-entropy", **labels)
    mistakes.plot(*np.transpose(errors), "o")
    mistakes.set(title="Training images wrong, %", **labels)


def main() -> None:
    painters = {draw.__name__: draw for draw in (registration, dose_planning, two_task_network)}
    for name in sys.argv[1:] or painters:
        figure = Figure(figsize=(11, 3.4), dpi=85, layout="constrained")
        painters[name](figure)
        figure.savefig(picture := BytesIO())
        small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
        small.save(FOLDER / f"{name.replace('_', '-')}.png", optimize=True)


if __name__ == "__main__":
    main()
