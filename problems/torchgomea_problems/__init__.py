"""Benchmark suites and applications for torchgomea."""

from torchgomea_problems.bd import bd1, bd2s
from torchgomea_problems.brachytherapy import dose_planning
from torchgomea_problems.dtlz import dtlz1, dtlz2, dtlz3, dtlz4, dtlz5, dtlz6, dtlz7
from torchgomea_problems.ellipsoids import mo_soreb, rotated_ellipsoid, soreb
from torchgomea_problems.image_registration import registration
from torchgomea_problems.single import michalewicz, rastrigin, rosenbrock, sphere, step
from torchgomea_problems.spheres import genmed_concave, genmed_convex, gm1, gm2
from torchgomea_problems.two_tasks import two_task_network
from torchgomea_problems.uhv import bi_cosine_sphere, bi_sphere, sphere_rastrigin, sphere_rosenbrock
from torchgomea_problems.wfg import wfg1, wfg2, wfg3, wfg4, wfg5, wfg6, wfg7, wfg8, wfg9
from torchgomea_problems.zdt import zdt1, zdt2, zdt3, zdt4, zdt6

__all__ = [
    "bd1",
    "bd2s",
    "bi_cosine_sphere",
    "bi_sphere",
    "dose_planning",
    "dtlz1",
    "dtlz2",
    "dtlz3",
    "dtlz4",
    "dtlz5",
    "dtlz6",
    "dtlz7",
    "genmed_concave",
    "genmed_convex",
    "gm1",
    "gm2",
    "michalewicz",
    "mo_soreb",
    "rastrigin",
    "registration",
    "rosenbrock",
    "rotated_ellipsoid",
    "soreb",
    "sphere",
    "sphere_rastrigin",
    "sphere_rosenbrock",
    "step",
    "two_task_network",
    "wfg1",
    "wfg2",
    "wfg3",
    "wfg4",
    "wfg5",
    "wfg6",
    "wfg7",
    "wfg8",
    "wfg9",
    "zdt1",
    "zdt2",
    "zdt3",
    "zdt4",
    "zdt6",
]
