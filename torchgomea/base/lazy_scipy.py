"""SciPy's packages, each imported at its first use: together they take half as long as torch."""

from importlib import import_module
from typing import Any, TypeAlias

Sparse: TypeAlias = Any  # a `csr_array`, which an annotation cannot name without importing it


class _Package:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, member: str) -> Any:
        if member.startswith("_"):  # as asked by tools that look through modules
            raise AttributeError(member)
        setattr(self, member, value := getattr(import_module(self._name), member))
        return value


csgraph = _Package("scipy.sparse.csgraph")
distance = _Package("scipy.spatial.distance")
hierarchy = _Package("scipy.cluster.hierarchy")
linalg = _Package("scipy.linalg")
optimize = _Package("scipy.optimize")
sparse = _Package("scipy.sparse")
sparse_linalg = _Package("scipy.sparse.linalg")
spatial = _Package("scipy.spatial")
