"""`y[mask] = f(x[mask])`, for a mask that depends on x, as `where(mask, f(x), y)`."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor, UntypedStorage

from torchgomea.base.host import Array, to_host
from torchgomea.problem.tracing.graph import Graph, Obstacle
from torchgomea.problem.tracing.step import Step, storage_of


@dataclass
class Pick:
    """Stands for the elements of `whole` at a mask."""

    whole: Tensor
    mask: Array  # its values, by which a mask that was computed twice is known again


class Picks:
    def __init__(self) -> None:
        self.of: WeakKeyDictionary[UntypedStorage, Pick] = WeakKeyDictionary()

    def concern(self, step: Step) -> bool:
        return _mask(step) is not None or bool(self.of and self._among(step))

    def decompose(self, step: Step, graph: Graph) -> Any:
        """A `Pick`, or the result of a write."""
        mask, picks, y = _mask(step), self._among(step), step["self"]
        masks = [pick.mask for pick in picks.values()]
        masks += [] if mask is None else [to_host(mask).copy()]
        arguments = step.arguments | {key: pick.whole for key, pick in picks.items()}
        others = [v for k, v in step.arguments.items() if k not in picks and isinstance(v, Tensor)]
        is_one_mask = all(own.shape == masks[0].shape and (own == masks[0]).all() for own in masks)
        if mask is not None and step.name == "index":
            return Pick(y.where(mask, 1), masks[0])  # 1 has no NaN in its slopes
        if is_one_mask and mask is not None and (picks or step["values"].numel() == 1):
            value = arguments["values"].to(y.device)
            return torch.where(mask, y + value if step["accumulate"] else value, y)
        is_pointwise = torch.Tag.pointwise in step.func.tags and mask is None
        if is_one_mask and is_pointwise and all(other.numel() == 1 for other in others):
            return Pick(step.run(arguments), masks[0])
        raise Obstacle(f"{graph.call} uses elements that were picked by their values")

    def _among(self, step: Step) -> dict[str, Pick]:
        tensors = {k: v for k, v in step.arguments.items() if isinstance(v, Tensor)}
        return {k: pick for k, v in tensors.items() if (pick := self.of.get(storage_of(v)))}


def _mask(step: Step) -> Tensor | None:
    if step.name not in ("index", "index_put", "_index_put_impl") or not step.depends("indices"):
        return None
    mask, *more = step["indices"]
    fits = not more and mask.dtype == torch.bool and mask.shape == step["self"].shape
    return mask if fits else None
