"""The members, and the weight that each has beforehand.

The gains of restarts come in bursts that no pace foretells, and a population trails the greedy
members for long before it wins. So shares by gains alone would starve both.
"""

from dataclasses import dataclass

from torchgomea.hybrid.front.breeding import Breeding
from torchgomea.hybrid.front.continuation import Continuation
from torchgomea.hybrid.front.descent import RayDescents
from torchgomea.hybrid.front.evolution import FrontEvolution, FrontMixture, FrontStrategy
from torchgomea.hybrid.front.filling import Filling
from torchgomea.hybrid.front.hops import RayHops
from torchgomea.hybrid.member import Member
from torchgomea.hybrid.point.descent import LongDescent
from torchgomea.hybrid.point.evolution import Evolution
from torchgomea.hybrid.point.growth import Growth
from torchgomea.hybrid.point.hops import Hops
from torchgomea.hybrid.point.noisy import NoisyCMAES
from torchgomea.hybrid.point.parts import Parts
from torchgomea.hybrid.point.scans import Scans
from torchgomea.hybrid.point.strategy import RestartedCMAES
from torchgomea.hybrid.point.switches import Switches
from torchgomea.hybrid.surrogate.member import FrontSurrogate, PointSurrogate


@dataclass
class Priors:
    """Each row has a number for each of the board's `situations`; with None, a member sits out."""

    situations: tuple[str, ...]
    members: dict[type[Member], tuple[float | None, ...]]
    by_outlook: tuple[float, ...]  # the weight that the members share by their outlooks
    least_outlook: tuple[float, ...]  # of all together, below which that weight fades

    def of(self, member: type[Member], situation: str) -> float | None:
        return self.members[member][self.situations.index(situation)]

    def earned(self, situation: str) -> float:
        return self.by_outlook[self.situations.index(situation)]

    def negligible(self, situation: str) -> float:
        return self.least_outlook[self.situations.index(situation)]


# A gray box is "parts" once its independent parts are searched one by one.
# A black box's columns are what probing has shown: no interactions, small blocks, or that all of
# few or "many" variables are coupled. "SQP" is a small problem with constraints. A front's are
# cheap slopes, in a "small" black box or not, or else its variables times objectives.
# fmt: off
FOR_A_POINT = Priors(
    situations=       ("parts", "gray", "unknown", "separable", "blocks", "coupled", "many", "SQP"),
    members={
        PointSurrogate:(None,    None,   0.5,       0.5,         0.5,      0.5,       0.5,    0.5),
        Parts:         (1,       None,   None,      None,        None,     None,      None,   None),
        LongDescent:   (None,    0,      0.1,       0.1,         0,        0.1,       0.1,    0.1),
        Hops:          (None,    0.35,   0,         0,           0,        0.2,       0,      0.4),
        Growth:        (None,    2,      None,      None,        None,     None,      None,   None),
        Switches:      (None,    3,      6,         6,           6,        6,         6,      6),
        Scans:         (None,    None,   0.1,       0.7,         0,        0.02,      0.3,    0.02),
        RestartedCMAES:(None,    None,   0.6,       0.15,        0.05,     0.85,      0.3,    0.6),
        Evolution:     (0.04,    0.04,   0.3,       0.15,        2,        0,         0.4,    0),
        NoisyCMAES:    (1,       1,      1,         1,           1,        1,         1,      1),
    },
    by_outlook=        (1,       0.35,   0.3,       0.3,         0.3,      0.3,       0.3,    0.3),
    least_outlook=     (0,       0,      0,         0,           0,        0,         0,      0),
)
FOR_A_FRONT = Priors(
    situations=         ("slopes", "small", "few", "some", "many"),
    members={
        FrontSurrogate: (None,     None,    1,     1,      1),
        RayDescents:    (0.3,      0.15,    0,     0,      0),
        RayHops:        (0.1,      None,    None,  None,   None),
        Continuation:   (0.3,      0.3,     0.3,   0.3,    0.3),
        FrontEvolution: (0.2,      0.2,     0.1,   0.4,    0.65),
        Filling:        (0,        0,       0,     0,      0),
        FrontMixture:   (0.2,      None,    None,  None,   None),
        Breeding:       (None,     3,       3,     3,      3),
        FrontStrategy:  (0.2,      0.4,     0.6,   0.3,    0.05),
    },
    by_outlook=         (1,        0.7,     0.7,   0.7,    0.7),
    least_outlook=      (0.003,    0,       0,     0,      0),
)
# fmt: on
