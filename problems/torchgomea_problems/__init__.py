"""Benchmark suites and applications for torchgomea."""

from torchgomea_problems.ellipsoids import mo_soreb, rotated_ellipsoid, soreb
from torchgomea_problems.single import michalewicz, rastrigin, rosenbrock, sphere, step
from torchgomea_problems.spheres import genmed_concave, genmed_convex, gm1, gm2
from torchgomea_problems.zdt import zdt1, zdt2, zdt3, zdt4, zdt6

__all__ = [
    "genmed_concave",
    "genmed_convex",
    "gm1",
    "gm2",
    "michalewicz",
    "mo_soreb",
    "rastrigin",
    "rosenbrock",
    "rotated_ellipsoid",
    "soreb",
    "sphere",
    "step",
    "zdt1",
    "zdt2",
    "zdt3",
    "zdt4",
    "zdt6",
]
