"""Real-valued GOMEA on batched PyTorch tensors."""

from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.problem import Problem
from torchgomea.problem.terms import Terms

__all__ = [
    "GrayBox",
    "Problem",
    "Terms",
]
