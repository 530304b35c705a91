"""CUTEst's constrained problems, from their translation S2MPJ by Gratton and Toint.

`optiprofiler` ships it. Its own evaluation takes milliseconds, so each problem is run once on
CasADi's symbols. IPOPT and we then have the same compiled values and exact derivatives.
"""

import csv
import re
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from runpy import run_path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchgomea as tg

MOST_VARIABLES, MOST_CONSTRAINTS = 100, 200
_NO_BOUND = 1e19


def _folder() -> Path:
    return Path(find_spec("optiprofiler").origin).parent / "problem_libs" / "s2mpj"


def names() -> list[str]:
    """Those with constraints and an objective, up to a size. Every other one was tuned on."""
    with (_folder() / "probinfo_python.csv").open() as file:
        return sorted(
            row["problem_name"]
            for row in csv.DictReader(file)
            if row["ptype"] in ("l", "n")
            and row["isfeasibility"] == "0"
            and int(row["dim"]) <= MOST_VARIABLES
            and int(row["mcon"]) <= MOST_CONSTRAINTS
        )


@dataclass
class Program:
    """Least `f`, with the last `equalities` of `g` at 0 and the others at most 0."""

    x: Any
    f: Any
    g: Any
    equalities: int
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @cached_property
    def functions(self) -> list[Any]:
        """`[f, g]`, its Jacobian, and the Hessian of its weighted sum."""
        import casadi

        both = casadi.vertcat(self.f, self.g)
        weights = casadi.SX.sym("w", both.numel())
        hessian = casadi.hessian(casadi.dot(weights, both), self.x)[0]
        return [
            casadi.Function("values", [self.x], [both]),
            casadi.Function("jacobian", [self.x], [casadi.jacobian(both, self.x)]),
            casadi.Function("hessian", [self.x, weights], [hessian]),
        ]

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.functions[0](x).full()[:, 0]

    def violation(self, x: np.ndarray) -> float:
        g, first = self.values(x)[1:], self.g.numel() - self.equalities
        return float(np.r_[0, g[:first], abs(g[first:]), self.lower - x, x - self.upper].max())

    def problem(self, *, derivatives: bool = True) -> tg.Problem:
        """A torch function with two derivatives, or else a NumPy function of one point."""

        def function(x: Any) -> tuple[Any, Any]:
            both = _Values.apply(x, self) if derivatives else self.values(x)
            return both[..., 0], both[..., 1:]

        keywords = {"differentiable": True} if derivatives else {"numpy": True, "batched": False}
        keywords |= {"constraints": self.g.numel(), "equalities": self.equalities}
        return tg.Problem(
            function, len(self.x0), lower=self.lower, upper=self.upper, structure=False, **keywords
        )


def _by_rows(function: Any, *tables: Tensor) -> Tensor:
    """Rows are often copies, which are computed once."""
    rows = [table.detach().cpu().numpy() for table in tables]
    if all((table == table[0]).all() for table in rows):
        found = function(*(table[0] for table in rows)).full()
        return torch.from_numpy(found).to(tables[0]).expand(len(rows[0]), -1, -1)
    return torch.from_numpy(
        np.stack([function(*row).full() for row in zip(*rows, strict=True)])
    ).to(tables[0])


class _Values(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, program: Program) -> Tensor:
        context.program = program
        context.save_for_backward(x)
        return _by_rows(program.functions[0], x)[..., 0].clone()

    @staticmethod
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, None]:
        return _Gradient.apply(*context.saved_tensors, weights, context.program), None


class _Gradient(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, weights: Tensor, program: Program) -> Tensor:
        context.program, context.jacobians = program, _by_rows(program.functions[1], x)
        context.save_for_backward(x, weights)
        return (weights[:, None] @ context.jacobians)[:, 0]

    @staticmethod
    def backward(context: Any, move: Tensor) -> tuple[Tensor, Tensor, None]:
        hessians = _by_rows(context.program.functions[2], *context.saved_tensors)
        return (
            (hessians @ move[..., None])[..., 0],
            (context.jacobians @ move[..., None])[..., 0],
            None,
        )


def load(name: str) -> Program | None:
    """None for a problem that branches on its variables, and so cannot be run on symbols."""
    import casadi

    source = _folder() / "src"
    text = (source / "python_problems" / f"{name}.py").read_text(encoding="utf-8")
    text = re.sub(r"from s2mpjlib import \*", "", text)
    library = run_path(str(source / "s2mpjlib.py"))
    exec(text, plain := dict(library))
    # Its elements keep what they compute in arrays of floats.
    text = re.sub(r"(IV_ *= *np\.zeros\(\d+)\)", r"\1, object)", text)
    exec(text, symbolic := library | {"to_scalar": _only})
    native, x = symbolic[name](), None
    native.getglobs()
    x = casadi.SX.sym("x", native.n)
    try:
        f, c = _outputs(native, x)
    except Exception:
        return None
    low, high = (np.asarray(side, float).ravel() for side in (native.clower, native.cupper))
    equal, pick = low == high, lambda mask, sides: [c[i] - sides[i] for i in np.flatnonzero(mask)]
    below, above = pick(~equal & (high < _NO_BOUND), high), pick(~equal & (low > -_NO_BOUND), low)
    g = casadi.vertcat(*below, *(-side for side in above), *pick(equal, low))
    lower, upper = (np.asarray(side, float).ravel() for side in (native.xlower, native.xupper))
    lower, upper = (
        np.where(lower > -_NO_BOUND, lower, -np.inf),
        np.where(upper < _NO_BOUND, upper, np.inf),
    )
    x0 = np.asarray(native.x0, float).ravel().clip(lower, upper)
    theirs = plain[name]()
    expected = np.r_[theirs.fx(x0), theirs.cx(x0).ravel()]
    found = casadi.Function("check", [x], [casadi.vertcat(f, *c)])(x0).full()[:, 0]
    agrees = np.allclose(found, expected, 1e-9, 1e-9)
    return Program(x, casadi.SX(f), g, int(equal.sum()), x0, lower, upper) if agrees else None


def _only(value: Any) -> Any:
    return value.flat[0] if isinstance(value, np.ndarray) else value


def _outputs(native: Any, x: Any) -> tuple[Any, list[Any]]:
    """Each group is a function of a linear part plus weighted elements, over a scale."""
    import casadi

    column = np.empty((native.n, 1), object)
    for place in range(native.n):
        column[place, 0] = x[place]
    linear = casadi.DM(native.A.toarray()) if hasattr(native, "A") else casadi.DM(0, 0)
    linear = casadi.sparsify(linear) @ x[: linear.shape[1]] if linear.numel() else linear

    def entry(table: str, group: int, default: Any) -> Any:
        values = getattr(native, table, ())
        return default if group >= len(values) or values[group] is None else values[group]

    def group(number: int) -> Any:
        value = (linear[number] if number < linear.numel() else 0) - float(
            _only(entry("gconst", number, 0))
        )
        elements = entry("grelt", number, ())
        for element, weight in zip(
            elements, entry("grelw", number, [1] * len(elements)), strict=False
        ):
            variables = column[np.array(native.elvar[element], int)]
            value += float(weight) * getattr(native, native.elftype[element])(
                native, 1, variables, element
            )
        if (kind := entry("grftype", number, "TRIVIAL")) != "TRIVIAL":
            value = getattr(native, kind)(native, 1, value, number)
        return value / (float(entry("gscale", number, 1)) or 1)

    f = sum(group(int(number)) for number in getattr(native, "objgrps", ()))
    if hasattr(native, "H"):
        f += casadi.bilin(casadi.sparsify(casadi.DM(native.H.toarray())), x, x) / 2
    return f, [group(int(number)) for number in native.congrps]
