"""Problems of one objective, as in the RV-GOMEA paper."""

from math import pi

import numpy as np
from torch import Tensor

from torchgomea import GrayBox, Terms
from torchgomea_problems._parts import blocks, check_size, ripple, rosenbrock_chain, square

# Far from the optimum and to one side of it, so that a search has to travel.
FAR_START = (-115, -100)


def sphere(dim: int = 100) -> GrayBox:
    """Sum of squares; 0 at the origin.

    Args:
        dim: The number of variables, at least 1.

    Returns:
        A gray box of one objective without bounds, started in [-115, -100].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.

    Example:
        >>> from torchgomea_problems import sphere
        >>> float(sphere(3)([1, 2, 3]))
        14.0
    """
    check_size("sphere", "dim", dim, 1)
    return GrayBox(blocks(0, dim, square), dim, init=FAR_START, name="sphere")


def rosenbrock(dim: int = 20) -> GrayBox:
    """A curved valley along a chain of variables; 0 at all ones.

    Args:
        dim: The number of variables, at least 2.

    Returns:
        A gray box of one objective without bounds, started in [-115, -100].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    check_size("rosenbrock", "dim", dim, 2)
    return GrayBox(rosenbrock_chain(0, dim), dim, init=FAR_START, name="rosenbrock")


def rastrigin(dim: int = 20) -> GrayBox:
    """A sphere with a local optimum near every integer point; 0 at the origin.

    Args:
        dim: The number of variables, at least 1.

    Returns:
        A gray box of one objective without bounds, started in [-115, -100].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    check_size("rastrigin", "dim", dim, 1)
    return GrayBox(blocks(0, dim, _rastrigin), dim, init=FAR_START, name="rastrigin")


def michalewicz(dim: int = 10) -> GrayBox:
    """Narrow valleys in a plateau; -9.660152 at best for 10 variables.

    Args:
        dim: The number of variables, at least 1.

    Returns:
        A gray box of one objective, with variables in [0, π].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    check_size("michalewicz", "dim", dim, 1)
    index = np.arange(dim)
    terms = Terms(index[:, None], _michalewicz, data=[(index + 1) / pi])
    return GrayBox(terms, dim, lower=0, upper=pi, name="michalewicz")


def step(dim: int = 100) -> GrayBox:
    """A sphere of flat steps; 0 where every variable is in [0, 1).

    Args:
        dim: The number of variables, at least 1.

    Returns:
        A gray box of one objective without bounds, started in [-115, -100].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    check_size("step", "dim", dim, 1)
    return GrayBox(blocks(0, dim, _step), dim, init=FAR_START, name="step")


def _rastrigin(v: Tensor) -> Tensor:
    return ripple(v.squeeze(-1))


def _michalewicz(v: Tensor, frequency: Tensor) -> Tensor:
    x = v.squeeze(-1)
    # Products are several times faster than pow(20).
    fourth = (frequency * x.square()).sin().square().square()
    return -x.sin() * fourth * fourth.square().square()


def _step(v: Tensor) -> Tensor:
    return square(v.floor())
