"""Deformable 2-D image registration: a gray box whose terms are the cells of a control grid."""

from importlib.util import find_spec
from math import isqrt, pi
from os import PathLike

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample, interpolate

from torchgomea import GrayBox, Terms
from torchgomea_problems._parts import check_size
from torchgomea_problems.images import read_grey

File = str | PathLike[str]


def registration(
    grid: int = 16,
    fixed: File | None = None,
    moving: File | None = None,
    resolution: int = 128,
    reach: float = 0.08,
) -> GrayBox:
    """Image mismatch against deformation energy, for a grid of displacements.

    `x.view(grid, grid, 2)` is `d = (dx, dy)` in pixels: `moving` at `p + d` matches `fixed` at `p`.

    Args:
        grid: Control points along each side, from 2 to 1,024.
        fixed: The image to match: a PNG, JPEG or TIFF file. With no files, both images come from
            `example_images()`.
        moving: The image to deform: a file of the same width and height.
        resolution: About how many samples along each side the images are compared at, from 2 to
            4,096.
        reach: The largest displacement, as a share of the longer side: above 0, and up to 1.

    Returns:
        A gray box of two objectives and `2 grid²` variables, with one term for each cell.

    Raises:
        TypeError: If `grid` or `resolution` is not a whole number.
        ValueError: If a number is out of range, only one file is given, the images differ in size,
            or one is damaged, flat, not finite or of several pages.
        OSError: If a file cannot be opened.
        ImportError: If scikit-image is not installed.

    Example:
        >>> from torchgomea_problems import registration
        >>> registration(grid=4, resolution=12)
        GrayBox('registration', dim=32, objectives=2, constraints=0)
    """
    check_size("registration", "grid", grid, 2, 1_024)
    check_size("registration", "resolution", resolution, 2, 4_096)
    if not (isinstance(reach, int | float) and 0 < reach <= 1):
        raise ValueError(f"reach must be a share of the image, above 0 and up to 1, not {reach!r}")
    if find_spec("skimage") is None:
        raise ImportError("registration needs scikit-image: install the extra `applications`")
    target, source = _read_pair(fixed, moving)
    cells, (height, width) = grid - 1, target.shape
    samples = max(2, round(resolution / cells))  # along each side of a cell
    target, source = (_resized(image, cells * samples) for image in (target, source))

    def by_cell(image: Tensor) -> Tensor:  # [cells², samples², ...]
        tiles = image.unflatten(1, (cells, samples)).unflatten(0, (cells, samples))
        return tiles.transpose(1, 2).flatten(2, 3).flatten(0, 1)

    points = np.arange(grid * grid).reshape(grid, grid)
    corners = np.stack([points[:-1, :-1], points[:-1, 1:], points[1:, :-1], points[1:, 1:]], -1)
    variables = (2 * corners[..., None] + [0, 1]).reshape(-1, 8)
    places = by_cell(_lattice(_centres(cells * samples))).flatten(1)
    shared = [source, *_linear_maps(samples, width, height)]
    limit = reach * max(width, height)
    return GrayBox(
        Terms(variables, _cell, data=[places, by_cell(target)], shared=shared),
        2 * grid * grid,
        objectives=2,
        lower=-limit,
        upper=limit,
        init=(-limit / 8, limit / 8),
        name="registration",
    )


def _cell(
    v: Tensor, places: Tensor, fixed: Tensor, moving: Tensor, shifts: Tensor, strains: Tensor
) -> Tensor:
    """Each cell's share of the mean squared difference and of the mean squared strain.

    `v` is `[..., s, 8]`, `places` `[s, 2 samples²]` and `fixed` `[s, samples²]`.
    """
    moved = (v @ shifts).add_(places).view(1, -1, fixed.shape[-1], 2)
    difference = _sample(moving, moved).view(*v.shape[:-1], -1).sub_(fixed)
    mismatch = torch.linalg.vecdot(difference, difference) / moving.numel()
    return torch.stack([mismatch, (v @ strains).square().sum(-1)], -1)


def _linear_maps(samples: int, width: int, height: int) -> tuple[Tensor, Tensor]:
    """From a cell's 8 variables to its samples' shifts `[2 samples²]` and edges' strains `[8]`."""
    u, v = (_lattice(_centres(samples)).flatten(0, 1).T + 1) / 2
    weights = torch.stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
    shifts = torch.kron(weights, torch.diag(u.new_tensor([2 / width, 2 / height])))
    edges = u.new_tensor([[-1, 0, -1, 0], [1, 0, 0, -1], [0, -1, 1, 0], [0, 1, 0, 1]])
    edges /= u.new_tensor([width, width, height, height]) * 2**0.5
    return shifts, torch.kron(edges, torch.diag(u.new_ones(2)))


def refine(x: Tensor, grid: int, count: int = 100) -> Tensor:
    """Interpolate a front's displacements, as start points for a finer grid.

    Args:
        x: The `[k, dim]` points of a result of `registration`.
        grid: Control points along each side of the finer grid.
        count: The most points to take, evenly along the front.

    Returns:
        Up to `count` rows of `2 grid²` variables, for use as `x0`.

    Example:
        >>> from torchgomea_problems.image_registration import known_warp, refine
        >>> refine(known_warp(3)[None], grid=5).shape
        torch.Size([1, 50])
    """
    side = isqrt(x.shape[1] // 2)
    fields = x[:: -(-len(x) // count)].unflatten(1, (side, side, 2)).permute(0, 3, 1, 2)
    fine = interpolate(fields, (grid, grid), mode="bilinear", align_corners=True)
    # Rounding must not carry a value past a bound.
    return fine.permute(0, 2, 3, 1).flatten(1).clamp(x.min(), x.max())


def example_images() -> tuple[Tensor, Tensor]:
    """The default images: scikit-image's cameraman, with and without a known warp.

    Returns:
        The fixed image, which is the warped one, and the moving image. Each is `[512, 512]`, with
            values in [0, 1].

    Raises:
        ImportError: If scikit-image is not installed.
    """
    from skimage.data import camera

    moving = torch.from_numpy(camera() / 255)
    places = _lattice(_centres(512))
    return _sample(moving, (places + _warp(places))[None])[0, 0], moving


def known_warp(grid: int) -> Tensor:
    """The displacements that made the example's fixed image.

    Args:
        grid: Control points along each side.

    Returns:
        `[2 grid²]` displacements in pixels, ordered as the variables of `registration`.
    """
    sides = torch.from_numpy(np.linspace(-1, 1, grid))
    return 256 * _warp(_lattice(sides)).flatten()


def _warp(places: Tensor) -> Tensor:
    x, y = (places * pi).unbind(-1)
    return 0.07 * torch.stack([y.sin() * (x / 2).cos(), -x.sin() * (y / 2).cos()], -1)


def _read_pair(fixed: File | None, moving: File | None) -> tuple[Tensor, Tensor]:
    if fixed is None and moving is None:
        return example_images()
    if fixed is None or moving is None:
        raise ValueError("registration needs both a fixed and a moving image file, or neither")
    first, second = read_grey(fixed), read_grey(moving)
    if first.shape != second.shape:
        sizes = [f"{image.shape[1]} x {image.shape[0]}" for image in (first, second)]
        raise ValueError(f"{fixed} is {sizes[0]} but {moving} is {sizes[1]}; give them one size")
    return torch.from_numpy(first), torch.from_numpy(second)


def _centres(count: int) -> Tensor:
    """Of `count` pixels that span [-1, 1], the coordinates of `grid_sample`."""
    return torch.from_numpy((2 * np.arange(count) + 1) / count - 1)


def _lattice(sides: Tensor) -> Tensor:
    return torch.stack(torch.meshgrid(sides, sides, indexing="xy"), -1)


def _resized(image: Tensor, side: int) -> Tensor:
    return interpolate(image[None, None], (side, side), mode="bilinear", antialias=True)[0, 0]


def _sample(image: Tensor, places: Tensor) -> Tensor:
    return grid_sample(image[None, None], places, padding_mode="border", align_corners=False)
