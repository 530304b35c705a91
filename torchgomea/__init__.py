"""Real-valued GOMEA on batched PyTorch tensors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.problem import Problem
from torchgomea.problem.terms import Terms

# The lead turns this table into plain imports once every module exists.
_HOMES = {
    "minimize": "run.minimize",
    "Optimizer": "run.optimizer",
    "Result": "run.result",
    "Stop": "run.stopping",
    "scipy_method": "run.scipy_method",
    "igd": "pareto.indicators",
    "hypervolume": "pareto.indicators",
    "uhv": "pareto.uhv",
    "check": "problem.check",
    "from_pymoo": "problem.adapters",
    "from_module": "problem.module",
    "RVGOMEA": "algorithms.rv_gomea",
    "MORVGOMEA": "algorithms.mo_rv_gomea",
    "AMaLGaM": "algorithms.amalgam",
    "MAMaLGaM": "algorithms.mamalgam",
    "UHVGOMEA": "algorithms.uhv_gomea",
    "UHVAdam": "algorithms.uhv_adam",
    "UHVHybrid": "algorithms.uhv_hybrid",
}


def __getattr__(name: str) -> Any:
    if name == "linkage":
        return import_module("torchgomea.linkage")
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"torchgomea.{_HOMES[name]}"), name)
