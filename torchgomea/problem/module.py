"""The parameters of a `torch.nn.Module` as the variables of a problem."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from math import inf
from threading import RLock
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils import checkpoint

from torchgomea.base.arguments import Numeric, optional_whole_number, real_tensor
from torchgomea.problem.advice import advise
from torchgomea.problem.bounds import read_bounds
from torchgomea.problem.outputs import Outputs, as_returned, read_outputs
from torchgomea.problem.problem import Problem
from torchgomea.problem.start_range import StartRange

# `functional_call` swaps a module's parameters in place, so threads must take turns.
_SWAPPING = RLock()
# The start spread of a tensor of zeros, such as a bias, which gives no scale of its own.
_SPREAD_OF_ZEROS = 0.1


class ModuleProblem(Problem):
    """What `from_module` returns: a `Problem` that can also read and write its module.

    Args:
        module: The module whose trainable parameters are the variables.
        loss: `loss(module)` returns `f`, or `(f, g)` with constraints.
        chunk_size: How many points go through the module at once, or None for all.
        **keywords: Passed to `Problem`.
    """

    _tries_autograd = True

    def __init__(
        self, module: nn.Module, loss: Callable[..., Any], chunk_size: int | None, **keywords: Any
    ) -> None:
        self.module = module
        self._wrapped = _Loss(module, loss)
        self._chunk_size = chunk_size
        self._names = [name for name, p in self._wrapped.named_parameters() if p.requires_grad]
        if not self._names:
            raise ValueError("module has no parameter with requires_grad=True to optimise")
        if any(p.is_complex() for p in self._parameters()):
            raise ValueError("module has complex parameters; only real ones can be optimised")
        dim = sum(p.numel() for p in self._parameters())
        if keywords.get("init") is None:
            keywords["init"] = self._start_range(dim, keywords)
        super().__init__(self._losses, dim, **keywords)

    def vector(self) -> Tensor:
        """Read the module's present parameters, for use as `x0`.

        Returns:
            A point `[dim]`: a copy, in float64 on the CPU.
        """
        with _SWAPPING:
            return torch.cat([real_tensor("module", p).flatten() for p in self._parameters()])

    def load(self, x: Numeric) -> nn.Module:
        """Copy a point into the module's parameters.

        Args:
            x: The point `[dim]`, such as a result's `x`, or one row of it for a front.

        Returns:
            The module itself.

        Raises:
            ValueError: If `x` is not `[dim]`.
        """
        point = real_tensor("x", x)
        if point.shape != (self.dim,):
            advice = "; pick one row of the front" * (point.ndim == 2)
            raise ValueError(f"x must have shape [{self.dim}], not {list(point.shape)}{advice}")
        with _SWAPPING, torch.no_grad():
            for parameter, values in zip(self._parameters(), self._split(point), strict=True):
                parameter.copy_(values)
        return self.module

    def _parameters(self) -> list[nn.Parameter]:
        return [self._wrapped.get_parameter(name) for name in self._names]

    def _split(self, point: Tensor) -> list[Tensor]:
        """One tensor per parameter, on its device and dtype, where the user's data is too."""
        parameters = self._parameters()
        pieces = point.split([p.numel() for p in parameters])
        # In two steps, since MPS has no float64, on the way there or on the gradient's way back.
        return [
            piece.view(p.shape).to(p.dtype).to(p.device)
            for piece, p in zip(pieces, parameters, strict=True)
        ]

    def _losses(self, x: Tensor) -> Outputs:
        with _SWAPPING, _plain_backward(self.module):
            if self._chunk_size == 1:
                rows = [self._loss_at(point) for point in x]
                return as_returned([torch.stack(column) for column in zip(*rows, strict=True)])
            try:
                return as_returned(torch.func.vmap(self._loss_at, chunk_size=self._chunk_size)(x))
            except RuntimeError as error:
                if not hasattr(error, "__notes__"):
                    error.add_note(
                        "from_module batches the loss with torch.func.vmap. Dropout and batch norm "
                        "need module.eval(); for whatever else vmap refuses, pass chunk_size=1."
                    )
                raise

    def _loss_at(self, point: Tensor) -> list[Tensor]:
        values = dict(zip(self._names, self._split(point), strict=True))
        try:
            returned = torch.func.functional_call(self._wrapped, values)
        except (RuntimeError, ValueError) as error:
            advise(error, values[self._names[0]], of="module")
            raise
        return read_outputs(returned, "loss", (), self.objectives, self.constraints, point)

    def _start_range(self, dim: int, keywords: dict[str, Any]) -> StartRange:
        """Each present value, give or take the root mean square of its tensor."""
        lower, upper = read_bounds(
            keywords.get("lower", -inf), keywords.get("upper", inf), dim, keywords.get("bounds")
        )
        present = self.vector()
        tensors = present.split([p.numel() for p in self._parameters()])
        spread = torch.cat([values.square().mean().sqrt().expand_as(values) for values in tensors])
        spread = spread.where(spread > 0, _SPREAD_OF_ZEROS)
        centre = present.clamp(lower, upper)
        return StartRange(centre - spread, centre + spread)


def from_module(
    module: nn.Module,
    loss: Callable[..., Any],
    *,
    chunk_size: int | None = None,
    **keywords: Any,
) -> ModuleProblem:
    """A differentiable problem whose variables are the module's trainable parameters.

    The module is evaluated on its own device and dtype, and only `load` changes it.

    Args:
        module: Its parameters with `requires_grad=True` become the variables, in order.
        loss: `loss(module)` returns one scalar tensor per objective, or `(f, g)` with constraints.
            It is written for one module, and batched by `torch.func.vmap`.
        chunk_size: How many points go through the module at once; all by default. With 1 there is
            no `vmap`, so any module will do.
        **keywords: Passed to `Problem`: `lower`, `upper`, `bounds`, `init`, `objectives`,
            `constraints`, `maximize`, `front`, `name`, `differentiable`, `structure` and `noisy`.
            By default the search starts around the present parameters.

    Returns:
        A `Problem` with two more methods: `vector` reads the module, and `load` writes it.

    Raises:
        TypeError: If `module` is not a module, `loss` is not callable, or `dim`, `batched` or
            `numpy` is given.
        ValueError: If the module has no trainable parameter or a complex one, `chunk_size` is below
            1, or `Problem` refuses a keyword.

    Example:
        >>> import torch
        >>> import torchgomea as tg
        >>> x = torch.linspace(-1, 1, 9)[:, None]
        >>> def loss(line):
        ...     return (line(x) - 2 * x).square().mean()
        >>> problem = tg.from_module(torch.nn.Linear(1, 1), loss, init=(-3, 3))
        >>> result = tg.minimize(problem, target=1e-6, seed=1)
        >>> round(problem.load(result.x).weight.item(), 2)
        2.0
    """
    if not isinstance(module, nn.Module):
        raise TypeError(f"module must be a torch.nn.Module, not {type(module).__name__}")
    if not callable(loss):
        raise TypeError(f"loss must be a function of the module, not {type(loss).__name__}")
    if fixed := sorted(keywords.keys() & {"batched", "numpy", "dim"}):
        raise TypeError(f"from_module sets {fixed[0]} itself")
    optional_whole_number("chunk_size", chunk_size)
    return ModuleProblem(module, loss, chunk_size, **keywords)


@contextmanager
def _plain_backward(module: nn.Module) -> Iterator[None]:
    """Switch off two ways to save memory in a backward pass, neither of which changes a value.

    Activation checkpointing would recompute after the module has its own parameters back, and give
    their slopes. A sparse gradient cannot flow back into a point.
    """
    call = SimpleNamespace(apply=lambda function, _, *arguments: function(*arguments))
    changes: list[tuple[object, str, object]] = [
        # Torch has no switch, but these are what `checkpoint` looks up for its two forms.
        (checkpoint, "CheckpointFunction", call),
        (checkpoint, "_checkpoint_without_reentrant_generator", _do_nothing),
    ]
    changes += [(part, "sparse", False) for part in module.modules() if _has_sparse_slopes(part)]
    with ExitStack() as stack:
        for owner, name, value in changes:
            if hasattr(owner, name):  # a later torch may rename its own
                stack.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, value)
        yield


def _do_nothing(*_: object, **__: object) -> Iterator[None]:
    yield


def _has_sparse_slopes(module: nn.Module) -> bool:
    return isinstance(module, nn.Embedding | nn.EmbeddingBag) and module.sparse


class _Loss(nn.Module):
    """Lets `functional_call` cover the whole loss, which may then use any part of the module."""

    def __init__(self, module: nn.Module, loss: Callable[..., Any]) -> None:
        super().__init__()
        self.module = module
        # In a tuple, or a loss that is a module would add its own parameters to the variables.
        self.loss = (loss,)

    def forward(self) -> Any:
        return self.loss[0](self.module)
