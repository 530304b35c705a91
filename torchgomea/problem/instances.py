"""One problem for each row of some data: as a `Problem` each, or as the terms of one gray box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf, prod
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.arguments import Numeric, real_tensor, whole_number
from torchgomea.base.host import to_host
from torchgomea.problem.autograd import NotDifferentiableError, raise_if_out_of_memory, with_graph
from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.kinds import KINDS
from torchgomea.problem.loss import read_residuals
from torchgomea.problem.outputs import read_outputs
from torchgomea.problem.problem import Problem
from torchgomea.problem.start_range import StartRange
from torchgomea.problem.term_data import TermData, copy_like
from torchgomea.problem.terms import Terms


class Instances(Problem):
    """Its keywords are those of one instance, and its bounds hold those of all."""

    def __init__(
        self,
        fn: Callable[..., Any],
        dim: int,
        data: TermData,
        count: int,
        *,
        lower: Numeric = -inf,
        upper: Numeric = inf,
        **keywords: Any,
    ) -> None:
        self.count, self.data, dim = count, data, whole_number("dim", dim)
        self._own_bounds: list[Tensor] = []  # [count, dim] each, if they differ
        sides = {"lower": real_tensor("lower", lower), "upper": real_tensor("upper", upper)}
        if any(side.ndim > 1 for side in sides.values()):
            self._own_bounds = [per_instance(*side, count, dim) for side in sides.items()]
            low, high = self._own_bounds
            if len(crossed := (low > high).nonzero()):
                instance, i = crossed[0].tolist()
                raise ValueError(f"lower is above upper for variable {i} of instance {instance}")
            lower, upper = low.amin(0), high.amax(0)
        super().__init__(fn, dim, lower=lower, upper=upper, **keywords)
        if self.objectives > 1:
            raise ValueError(
                f"minimize_each is for one objective, not {self.objectives}; for fronts, call "
                "minimize for each instance"
            )
        self._keywords = keywords
        self.residuals: tuple[int, ...] = ()  # `(r, length)`, once they have been seen

    @property
    def width(self) -> int:
        """The number of values of an instance: its objective or residuals, and its constraints."""
        return prod(self.residuals) + self.constraints

    def bounds_of(self, rows: slice) -> tuple[Tensor, Tensor]:
        low, high = self._own_bounds or (self.lower, self.upper)
        return low.expand(self.count, -1)[rows], high.expand(self.count, -1)[rows]

    def one(self, index: int, like: Tensor) -> Problem:
        rows = slice(index, index + 1)
        tables: list[Any] = [copy_like(table, like) for table in self._tables(rows)]
        tables = [to_host(table) if self.numpy else table for table in tables]
        if not self.batched:
            tables[: self.data.count] = [table[0] for table in tables[: self.data.count]]
        call = partial(_for_one if self.batched else _with_tables, self.fn, tables)
        keywords: dict[str, Any] = self._keywords | {"bounds": None}
        [low], [high] = self.bounds_of(rows)
        return Problem(call, self.dim, lower=low, upper=high, **keywords)

    def gray_box_of(self, rows: slice) -> tuple[GrayBox, "TermFunction"]:
        """Each term is an instance, with `width` values."""
        numbers, function = torch.arange(self.count, device="cpu")[rows], TermFunction(self)
        tables, own = self._tables(rows), self.data.count
        variables = torch.arange(len(numbers) * self.dim, device="cpu").view(-1, self.dim)
        low, high = (side.flatten() for side in self.bounds_of(rows))
        kinds = self._kinds and self._kinds.repeated(len(numbers))
        box = GrayBox(
            Terms(variables, function, [numbers, *tables[:own]], shared=tables[own:]),
            variables.numel(),
            lower=low,
            upper=high,
            init=StartRange(*(side.repeat(len(numbers)) for side in self.init)),
            **{name: getattr(kinds, name) for name in KINDS if kinds},
        )
        return box, function

    def _tables(self, rows: slice) -> list[Tensor]:
        tables, own = self.data.tensors(), self.data.count
        return [table[rows] for table in tables[:own]] + list(tables[own:])


@dataclass
class TermFunction:
    """The user's function, with all of an instance's values in one row. It keeps errors apart."""

    instances: Instances
    errors: dict[int, str] = field(default_factory=dict)

    def __call__(self, v: Tensor, numbers: Tensor, *tables: Tensor) -> Tensor:
        """`[n, s, width]`. If it raises, halves are tried, until the instance at fault is alone."""
        try:
            if v.requires_grad:
                return with_graph(self.columns, v.clone(), tables)
            return self.columns(v.clone(), tables)
        except NotDifferentiableError:
            raise
        except Exception as error:
            raise_if_out_of_memory(error)
            if len(numbers) == 1:
                self.errors.setdefault(int(numbers), describe(error))
                return (v[..., :1] * torch.nan).expand(-1, -1, self.instances.width)
        own, middle = self.instances.data.count, len(numbers) // 2
        halves = (
            self(v[:, half], numbers[half], *(t[half] for t in tables[:own]), *tables[own:])
            for half in (slice(middle), slice(middle, None))
        )
        return torch.cat(list(halves), 1)

    def columns(self, v: Tensor, tables: Sequence[Tensor]) -> Tensor:
        instances, own = self.instances, self.instances.data.count
        points, *given = map(to_host, (v, *tables)) if instances.numpy else (v, *tables)
        if instances.batched:
            return self._read(instances.fn(points, *given), v)
        rows = [
            self._read(instances.fn(x, *(t[i] for t in given[:own]), *given[own:]), v[0, 0])
            for row in points
            for i, x in enumerate(row)
        ]
        return torch.stack(rows).unflatten(0, v.shape[:2])

    def _read(self, returned: Any, v: Tensor) -> Tensor:
        instances, batch = self.instances, v.shape[:-1]
        if instances.loss is None:
            columns = read_outputs(returned, "fn", batch, 1, instances.constraints, v)
        else:
            has_g = instances.constraints and isinstance(returned, tuple | list)
            own = read_residuals(returned[0] if has_g else returned, v, instances.residuals)
            instances.residuals = tuple(own.shape[-2:])
            returned = (own[..., 0, 0], *returned[1:]) if has_g else own[..., 0, 0]
            g = read_outputs(returned, "fn", batch, 1, instances.constraints, v)[1:]
            columns = [own.flatten(-2), *g]
        return torch.cat(columns, -1) if len(columns) > 1 else columns[0]


def per_instance(name: str, table: Tensor, count: int, dim: int) -> Tensor:
    if table.shape not in ((), (dim,), (1, dim), (count, dim)):
        raise ValueError(
            f"{name} must have shape [{dim}], or [{count}, {dim}] for each instance, not "
            f"{list(table.shape)}"
        )
    return table.expand(count, dim)


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _with_tables(fn: Callable[..., Any], tables: Sequence[Any], x: Any) -> Any:
    return fn(x, *tables)


def _for_one(fn: Callable[..., Any], tables: Sequence[Any], x: Any) -> Any:
    returned = fn(x[:, None], *tables)
    for own in returned if isinstance(returned, tuple) else [returned]:
        if (shape := list(getattr(own, "shape", ())))[:2] != [len(x), 1]:
            raise ValueError(
                f"fn returned shape {shape} for v of {[len(x), 1, x.shape[1]]}; expected "
                f"[{len(x)}, 1, ...]: v is [n, instances, dim], so index it as v[..., 0]"
            )
    return tuple(own[:, 0] for own in returned) if isinstance(returned, tuple) else returned[:, 0]
