"""Linkage models: which variables are varied together."""

from torchgomea.linkage.models import Blocks, FixedTree, FromTerms, Full, Sets, Tree, Univariate

__all__ = ["Blocks", "FixedTree", "FromTerms", "Full", "Sets", "Tree", "Univariate"]
