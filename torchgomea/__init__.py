"""Real-valued GOMEA on batched PyTorch tensors."""

from importlib import metadata as _metadata

from torchgomea import linkage
from torchgomea.algorithms.amalgam import AMaLGaM
from torchgomea.algorithms.mamalgam import MAMaLGaM
from torchgomea.algorithms.mo_rv_gomea import MORVGOMEA
from torchgomea.algorithms.rv_gomea import RVGOMEA
from torchgomea.algorithms.uhv.adam import UHVAdam
from torchgomea.algorithms.uhv.gomea import UHVGOMEA
from torchgomea.algorithms.uhv.hybrid import UHVHybrid
from torchgomea.algorithms.uhv.indicator import uhv
from torchgomea.hybrid.local import Descent
from torchgomea.hybrid.settings import Hybrid
from torchgomea.pareto.indicators import hypervolume, igd
from torchgomea.problem.adapters import from_pymoo
from torchgomea.problem.check import check
from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.module import from_module
from torchgomea.problem.problem import Problem
from torchgomea.problem.terms import Terms
from torchgomea.results.each import EachResult
from torchgomea.results.result import Result
from torchgomea.results.stop import Stop
from torchgomea.run.covariance import covariance
from torchgomea.run.each.minimize_each import minimize_each
from torchgomea.run.minimize import minimize
from torchgomea.run.optimizer import Optimizer
from torchgomea.run.scipy_method import scipy_method

try:
    __version__ = _metadata.version("torchgomea")
except _metadata.PackageNotFoundError:  # a checkout that is not installed
    __version__ = "0+unknown"

__all__ = [
    "MORVGOMEA",
    "RVGOMEA",
    "UHVGOMEA",
    "AMaLGaM",
    "Descent",
    "EachResult",
    "GrayBox",
    "Hybrid",
    "MAMaLGaM",
    "Optimizer",
    "Problem",
    "Result",
    "Stop",
    "Terms",
    "UHVAdam",
    "UHVHybrid",
    "check",
    "covariance",
    "from_module",
    "from_pymoo",
    "hypervolume",
    "igd",
    "linkage",
    "minimize",
    "minimize_each",
    "scipy_method",
    "uhv",
]
