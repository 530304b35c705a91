"""Linkage models: which variables are varied together."""

from torchgomea.linkage.models import (
    Blocks,
    FixedTree,
    FromEvaluations,
    FromTerms,
    Full,
    Sets,
    Tree,
    Univariate,
)

__all__ = [
    "Blocks",
    "FixedTree",
    "FromEvaluations",
    "FromTerms",
    "Full",
    "Sets",
    "Tree",
    "Univariate",
]
