"""Real-valued GOMEA on batched PyTorch tensors."""

from torchgomea import linkage
from torchgomea.algorithms.amalgam import AMaLGaM
from torchgomea.algorithms.mamalgam import MAMaLGaM
from torchgomea.algorithms.mo_rv_gomea import MORVGOMEA
from torchgomea.algorithms.rv_gomea import RVGOMEA
from torchgomea.algorithms.uhv_adam import UHVAdam
from torchgomea.algorithms.uhv_gomea import UHVGOMEA
from torchgomea.algorithms.uhv_hybrid import UHVHybrid
from torchgomea.pareto.indicators import hypervolume, igd
from torchgomea.pareto.uhv import uhv
from torchgomea.problem.adapters import from_pymoo
from torchgomea.problem.check import check
from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.module import from_module
from torchgomea.problem.problem import Problem
from torchgomea.problem.terms import Terms
from torchgomea.run.minimize import minimize
from torchgomea.run.optimizer import Optimizer
from torchgomea.run.result import Result
from torchgomea.run.scipy_method import scipy_method
from torchgomea.run.stopping import Stop

__all__ = [
    "MORVGOMEA",
    "RVGOMEA",
    "UHVGOMEA",
    "AMaLGaM",
    "GrayBox",
    "MAMaLGaM",
    "Optimizer",
    "Problem",
    "Result",
    "Stop",
    "Terms",
    "UHVAdam",
    "UHVHybrid",
    "check",
    "from_module",
    "from_pymoo",
    "hypervolume",
    "igd",
    "linkage",
    "minimize",
    "scipy_method",
    "uhv",
]
