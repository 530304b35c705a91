"""The linkage models that users choose from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from torch import Tensor

from torchgomea.base.arguments import (
    Numeric,
    make_plain,
    one_of,
    optional_whole_number,
    real_tensor,
    whole_number,
)
from torchgomea.base.host import Array, Sparse, to_host
from torchgomea.linkage import incidence, trees
from torchgomea.problem.graybox import GrayBox, structure_of
from torchgomea.problem.problem import Problem
from torchgomea.problem.structure import Structure

# The bound on a set of the BFLT in Bouter et al. 2017 and 2021. Other models borrow it.
LARGEST_SET = 100


class Linkage:
    """Frozen settings that say which variables are varied together."""


class FixedLinkage(Linkage, ABC):
    @abstractmethod
    def _sets(self, problem: Problem) -> Sparse:
        """`[sets, dim]`, true where a set holds a variable."""


@dataclass(frozen=True)
class Univariate(FixedLinkage):
    """Every variable alone: the univariate FOS (family of subsets)."""

    def _sets(self, problem: Problem) -> Sparse:
        return incidence.consecutive_blocks(problem.dim, 1)


@dataclass(frozen=True)
class Full(FixedLinkage):
    """All variables together: the FOS (family of subsets) of one set."""

    def _sets(self, problem: Problem) -> Sparse:
        return incidence.consecutive_blocks(problem.dim, problem.dim)


@dataclass(frozen=True)
class Blocks(FixedLinkage):
    """Consecutive runs of `k` variables: a marginal product FOS (family of subsets).

    Args:
        k: The variables in a block. The last block may be shorter.

    Raises:
        TypeError: If `k` is not a whole number.
        ValueError: If `k` is below 1.

    Example:
        >>> import torchgomea as tg
        >>> tg.RVGOMEA(linkage=tg.linkage.Blocks(5)).linkage
        Blocks(k=5)
    """

    k: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", whole_number("k", self.k))

    def _sets(self, problem: Problem) -> Sparse:
        return incidence.consecutive_blocks(problem.dim, min(self.k, problem.dim))


@dataclass(frozen=True)
class Sets(FixedLinkage):
    """A FOS (family of subsets) of your own. Its sets may overlap.

    Args:
        index_lists: The variable indices of each set. A run refuses them unless every variable is
            in a set, and every index is below `dim`.

    Raises:
        TypeError: If `index_lists` is not a list of lists of whole numbers.
        ValueError: If there is no set, or a set is empty, repeats a variable or has a negative
            index.

    Example:
        >>> import torchgomea as tg
        >>> tg.linkage.Sets([[0, 1], [1, 2]])
        Sets(index_lists=((0, 1), (1, 2)))
    """

    index_lists: Sequence[Sequence[int]]

    def __post_init__(self) -> None:
        given: Any = self.index_lists
        try:
            lists = tuple(tuple(_plain(indices)) for indices in _plain(given))
        except TypeError:
            raise TypeError("index_lists must be a list of lists of variable indices") from None
        if not lists:
            raise ValueError("index_lists holds no set")
        for position, indices in enumerate(lists):
            if not indices or len(set(indices)) < len(indices):
                raise ValueError(f"index_lists[{position}] is empty or repeats a variable")
        lists = tuple(
            tuple(whole_number(f"an index in index_lists[{position}]", i, 0) for i in indices)
            for position, indices in enumerate(lists)
        )
        object.__setattr__(self, "index_lists", lists)

    def _sets(self, problem: Problem) -> Sparse:
        variables = np.array([i for indices in self.index_lists for i in indices])
        if variables.max() >= problem.dim:
            raise ValueError(
                f"the linkage sets hold variable {variables.max()}, but dim is {problem.dim}"
            )
        counts = np.bincount(variables, minlength=problem.dim)
        if not counts.all():
            raise ValueError(f"variable {counts.argmin()} is in no linkage set, so it cannot vary")
        sizes = np.array([len(indices) for indices in self.index_lists])
        return incidence.from_sizes(variables, sizes, problem.dim)


@dataclass(frozen=True)
class FromTerms(FixedLinkage):
    """Variables that appear in exactly the same terms of a gray box form a set, of at most 100.

    A run on a black box refuses this model.
    """

    def _sets(self, problem: Problem) -> Sparse:
        return incidence.group_by_terms(_structure(problem, "FromTerms()"), LARGEST_SET)


@dataclass(frozen=True)
class FromEvaluations(Linkage):
    """Variables form a set if evaluations show that their effects do not add up.

    Args:
        max_size: The most variables in a set. Those of a larger group vary alone.

    Raises:
        TypeError: If `max_size` is not a whole number.
        ValueError: If `max_size` is below 1.

    Example:
        >>> import torchgomea as tg, torchgomea_problems as problems
        >>> settings = tg.RVGOMEA(tg.linkage.FromEvaluations())
        >>> result = tg.minimize(problems.soreb(40).black_box(), settings, max_evals=1_000, seed=1)
        >>> print(result.algorithm.split(": ")[-1])
        8 groups of up to 5
    """

    max_size: int = LARGEST_SET

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_size", whole_number("max_size", self.max_size))


@dataclass(frozen=True, eq=False)
class Groups(FixedLinkage):
    """What `FromEvaluations` has found: variables with equal `[dim]` labels form a set."""

    labels: Array

    def _sets(self, problem: Problem) -> Sparse:
        sizes = np.unique(self.labels, return_counts=True)[1]
        return incidence.from_sizes(np.argsort(self.labels, kind="stable"), sizes, problem.dim)


@dataclass(frozen=True)
class Tree(Linkage):
    """The linkage tree (LT), learned every generation for each cluster from mutual information.

    Args:
        max_size: The most variables in a set; no bound by default.

    Raises:
        TypeError: If `max_size` is not a whole number.
        ValueError: If `max_size` is below 1.
    """

    max_size: int | None = None

    def __post_init__(self) -> None:
        make_plain(self)
        optional_whole_number("max_size", self.max_size)


@dataclass(frozen=True, eq=False)
class FixedTree(FixedLinkage):
    """The bounded fixed linkage tree (BFLT), built once.

    Args:
        max_size: The most variables in a set, or None for no bound.
        distances: A symmetric `[dim, dim]` matrix, the nearest variables merging first; "terms", to
            merge variables that share a term; or "random". By default the terms of a gray box, and
            otherwise random.
        seed: Shapes the random tree, and breaks ties among the terms.

    Raises:
        TypeError: If `max_size` or `seed` is not a whole number.
        ValueError: If `max_size` is below 1, `seed` is negative, or `distances` is an unknown word
            or not a finite, symmetric matrix.
    """

    max_size: int | None = LARGEST_SET
    distances: Numeric | Literal["terms", "random"] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        make_plain(self)
        optional_whole_number("max_size", self.max_size)
        whole_number("seed", self.seed, 0)
        if isinstance(self.distances, str):
            one_of("distances", self.distances, ("terms", "random"))
        elif self.distances is not None:
            matrix = real_tensor("distances", self.distances)
            if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
                raise ValueError(f"distances must have shape [dim, dim], not {list(matrix.shape)}")
            if not (matrix.isfinite().all() and matrix.allclose(matrix.T)):
                raise ValueError("distances must be finite and symmetric")
            object.__setattr__(self, "distances", matrix)

    def _sets(self, problem: Problem, *, fill: bool = False) -> Sparse:
        """With `fill`, sets go on merging for as long as any two fit, as in the papers."""
        source, largest = self.distances, min(self.max_size or problem.dim, problem.dim)
        if source is None:
            source = "terms" if isinstance(problem, GrayBox) else "random"
        if isinstance(source, Tensor):
            matrix = to_host(source)
            if len(matrix) != problem.dim:
                raise ValueError(f"distances has {len(matrix)} rows, but dim is {problem.dim}")
            return trees.tree_from_distances(matrix - matrix.min(), largest, fill=fill)
        random = np.random.default_rng(self.seed)
        if source == "random":
            chain = trees.random_chain(problem.dim, random)
            return trees.tree_from_graph(chain, largest, random, fill=fill)
        terms = _structure(problem, 'FixedTree(distances="terms")').incidence()
        # A very wide term says little about pairs, and would fill a [dim, dim] matrix.
        terms = terms[incidence.set_sizes(terms) <= 10 * LARGEST_SET]
        return trees.tree_from_graph(terms.T @ terms, largest, random, fill=fill)


def check_linkage(linkage: object) -> None:
    if linkage is not None and not isinstance(linkage, Linkage):
        raise TypeError(
            f"linkage must be a model from torchgomea.linkage, like Univariate(), not {linkage!r}"
        )


def _structure(problem: Problem, model: str) -> Structure:
    if (structure := structure_of(problem)) is None:
        raise ValueError(f"{model} needs a GrayBox; for a black box use Univariate() or Tree()")
    return structure


def _plain(values: Any) -> Any:
    return values.tolist() if hasattr(values, "tolist") else values
