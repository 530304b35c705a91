"""Least squares: pose graphs, bundle adjustment, and NIST's nonlinear regressions."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from math import pi
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchgomea as tg

DEVIATIONS = np.array([0.05, 0.05, 0.02])  # of an edge: ahead, to the left, and its turn
FOCAL_LENGTH = 800.0


def _relative(m: Any, a: Any, b: Any) -> list[Any]:
    """Pose `b` as it is seen from pose `a`."""
    x, y, cos, sin = b[0] - a[0], b[1] - a[1], m.cos(a[2]), m.sin(a[2])
    return [cos * x + sin * y, cos * y - sin * x, b[2] - a[2]]


@dataclass
class PoseGraph:
    edges: np.ndarray  # [edges, 2], odometry first
    measured: np.ndarray  # [edges, 3]
    start: np.ndarray  # [poses, 3], by odometry alone
    is_robust: bool

    def gray_box(self) -> tg.GrayBox:
        """The first pose is fixed. If some closures are false, they all have Cauchy's loss."""

        def errors(v: Tensor, measured: Tensor, deviations: Tensor) -> Tensor:
            v = v.unbind(-1)
            error = torch.stack(_relative(torch, v[:3], v[3:]), -1) - measured
            turns = (error[..., 2:] / (2 * pi)).detach().round()
            return torch.cat([error[..., :2], error[..., 2:] - 2 * pi * turns], -1) / deviations

        variables, steps = (
            (3 * self.edges[..., None] + range(3)).reshape(-1, 6),
            len(self.start) - 1,
        )
        parts = {"squares": slice(steps), "cauchy": slice(steps, None)}
        terms = [
            tg.Terms(variables[own], errors, [self.measured[own]], shared=[DEVIATIONS], loss=loss)
            for loss, own in (parts if self.is_robust else {"squares": slice(None)}).items()
        ]
        most = np.r_[np.zeros(3), np.full(self.start.size - 3, np.inf)]
        return tg.GrayBox(terms, self.start.size, lower=-most, upper=most)


def pose_graph(poses: int, seed: int, false_share: float = 0.0) -> PoseGraph:
    """A walk through city blocks, with a closure wherever it has been before."""
    random, side = np.random.default_rng(seed), 0.55 * poses**0.5
    truth, visits, closures = [(0, 0, 0)], {(0, 0): 0}, []
    while len(truth) < poses:
        x, y, heading = truth[-1]
        heading += random.choice([0, 0, 0, 1, -1])
        x, y = x + round(np.cos(heading * pi / 2)), y + round(np.sin(heading * pi / 2))
        if max(abs(x), abs(y)) <= side / 2:
            closures += [(visits[x, y], len(truth))] if (x, y) in visits else []
            visits[x, y] = len(truth)
            truth.append((x, y, heading))
    edges = np.array([*zip(range(poses - 1), range(1, poses), strict=True), *closures])
    ends = (np.array(truth) * [1, 1, pi / 2])[edges].transpose(1, 2, 0)
    measured = np.stack(_relative(np, *ends), 1) + DEVIATIONS * random.normal(size=(len(edges), 3))
    false = poses - 1 + np.flatnonzero(random.random(len(closures)) < false_share)
    edges[false, 0] = random.integers(edges[false, 1])
    headings = np.r_[0, measured[: poses - 1, 2].cumsum()]
    moves = (measured[: poses - 1, :2] @ [1, 1j]) * np.exp(1j * headings[:-1])
    places = np.r_[0, moves.cumsum()]
    return PoseGraph(edges, measured, np.c_[places.real, places.imag, headings], false_share > 0)


def project(m: Any, v: Any) -> list[Any]:
    """A pixel, from a camera's rotation vector, shift, focal length and distortion, and a point."""
    axis, shift, (focal, k1, k2), point = v[:3], v[3:6], v[6:9], v[9:]
    angle = m.sqrt(sum(a * a for a in axis))
    axis, cos, sin = [a / angle for a in axis], m.cos(angle), m.sin(angle)
    along = sum(a * p for a, p in zip(axis, point, strict=True)) * (1 - cos)
    seen = [
        cos * point[i]
        + sin * (axis[i - 2] * point[i - 1] - axis[i - 1] * point[i - 2])
        + along * axis[i]
        + shift[i]
        for i in range(3)
    ]
    x, y = seen[0] / seen[2], seen[1] / seen[2]
    radius = x * x + y * y
    zoom = focal * (1 + radius * (k1 + radius * k2))
    return [zoom * x, zoom * y]


@dataclass
class Bundle:
    variables: np.ndarray  # [observations, 12]
    pixels: np.ndarray  # [observations, 2]
    start: np.ndarray

    def residuals(self, x: np.ndarray) -> np.ndarray:
        return (np.stack(project(np, x[self.variables].T), 1) - self.pixels).ravel()

    def gray_box(self) -> tg.GrayBox:
        def errors(v: Tensor, pixels: Tensor) -> Tensor:
            return torch.stack(project(torch, v.unbind(-1)), -1) - pixels

        terms = tg.Terms(self.variables, errors, [self.pixels], loss="squares")
        return tg.GrayBox(terms, len(self.start))


def bundle(points: int, seed: int, cameras: int = 20, views: int = 5) -> Bundle:
    """Cameras on an arc around a cloud, with a pixel of noise. No frame is fixed."""
    random = np.random.default_rng(seed)
    own = random.normal(size=(cameras, 9)) * [0.1, 0, 0.1, 0.5, 0.5, 0.5, 20, 0.02, 0.005]
    own += np.linspace(
        [0, 0.2, 0, 0, 0, 8, FOCAL_LENGTH, 0, 0], [0, 2.6, 0, 0, 0, 8, FOCAL_LENGTH, 0, 0], cameras
    )
    truth = np.r_[own.ravel(), random.uniform(-2, 2, 3 * points)]
    seers = random.random((points, cameras)).argsort(1)[:, :views].reshape(-1, 1)
    seen = own.size + 3 * np.arange(points).repeat(views)[:, None]
    variables = np.c_[9 * seers + range(9), seen + range(3)]
    pixels = np.stack(project(np, truth[variables].T), 1) + random.normal(size=(len(variables), 2))
    errors = np.r_[np.tile([0.02] * 3 + [0.1] * 3 + [10, 0.01, 0.001], cameras), [0.1] * 3 * points]
    return Bundle(variables, pixels, truth + errors * random.normal(size=len(truth)))


def _ratio(b: Any, x: Any) -> Any:
    """Of two polynomials of one degree, the lower with a constant of 1."""
    degree = len(b) // 2
    upper = sum(b[power] * x**power for power in range(degree + 1))
    return upper / (1 + sum(b[degree + power] * x**power for power in range(1, degree + 1)))


def _peaks(m: Any, b: Any, x: Any) -> Any:
    bumps = (b[i] * m.exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))
    return sum(bumps, b[0] * m.exp(-b[1] * x))


def _cycles(m: Any, b: Any, x: Any) -> Any:
    phases = [2 * pi * x / period for period in (12, b[3], b[6])]
    return sum(
        (b[i] * m.cos(p) + b[i + 1] * m.sin(p) for i, p in zip((1, 4, 7), phases, strict=True)),
        b[0],
    )


# Each takes a module such as `torch`, the parameters, and the predictors.
MODELS: dict[str, Callable[..., Any]] = {
    "Bennett5": lambda m, b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    **dict.fromkeys(("BoxBOD", "Misra1a"), lambda m, b, x: b[0] * (1 - m.exp(-b[1] * x))),
    **dict.fromkeys(("Chwirut1", "Chwirut2"), lambda m, b, x: m.exp(-b[0] * x) / (b[1] + b[2] * x)),
    "DanWood": lambda m, b, x: b[0] * x ** b[1],
    "ENSO": _cycles,
    "Eckerle4": lambda m, b, x: b[0] / b[1] * m.exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    **dict.fromkeys(("Gauss1", "Gauss2", "Gauss3"), _peaks),
    **dict.fromkeys(("Hahn1", "Kirby2", "Thurber"), lambda m, b, x: _ratio(b, x)),
    **dict.fromkeys(
        ("Lanczos1", "Lanczos2", "Lanczos3"),
        lambda m, b, x: sum(b[i] * m.exp(-b[i + 1] * x) for i in (0, 2, 4)),
    ),
    "MGH09": lambda m, b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda m, b, x: b[0] * m.exp(b[1] / (x + b[2])),
    "MGH17": lambda m, b, x: b[0] + b[1] * m.exp(-x * b[3]) + b[2] * m.exp(-x * b[4]),
    "Misra1b": lambda m, b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda m, b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda m, b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda m, b, x, z: b[0] - b[1] * x * m.exp(-b[2] * z),
    "Rat42": lambda m, b, x: b[0] / (1 + m.exp(b[1] - b[2] * x)),
    "Rat43": lambda m, b, x: b[0] / (1 + m.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda m, b, x: b[0] - b[1] * x - m.arctan(b[2] / (x - b[3])) / pi,
}


@dataclass
class Regression:
    """One of NIST's Statistical Reference Datasets."""

    name: str
    starts: np.ndarray  # [2, parameters]
    certified: np.ndarray
    errors: np.ndarray  # the certified standard deviations
    y: np.ndarray
    x: np.ndarray  # [predictors, observations]

    @staticmethod
    def read(path: Path) -> "Regression":
        text = path.read_text(encoding="latin-1")
        table = np.loadtxt(re.findall(r"^ *b\d+ *=(.*)$", text, re.MULTILINE)).T
        y, *x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
        y = np.log(y) if path.stem == "Nelson" else y
        return Regression(path.stem, table[:2], table[2], table[3], y, np.array(x))

    def residuals(self, b: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return MODELS[self.name](np, b, *self.x) - self.y

    def problem(self, *, numpy: bool = False) -> tg.Problem:
        """With `numpy`, it is the very function that SciPy gets."""
        if numpy:
            return tg.Problem(
                self.residuals, len(self.errors), loss="squares", numpy=True, batched=False
            )
        model, x, y = MODELS[self.name], torch.from_numpy(self.x), torch.from_numpy(self.y)
        return tg.Problem(
            lambda b: model(torch, b.T.unsqueeze(2).unbind(), *x) - y,
            len(self.errors),
            loss="squares",
        )
