"""The algorithms by name, and the one that runs when the user names none."""

from torchgomea.algorithms.amalgam import AMaLGaM
from torchgomea.algorithms.hybrid.settings import Hybrid
from torchgomea.algorithms.mamalgam import MAMaLGaM
from torchgomea.algorithms.mo_rv_gomea import MORVGOMEA
from torchgomea.algorithms.rv_gomea import RVGOMEA
from torchgomea.algorithms.uhv.adam import UHVAdam
from torchgomea.algorithms.uhv.gomea import UHVGOMEA
from torchgomea.algorithms.uhv.hybrid import UHVHybrid
from torchgomea.search.algorithm import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {
    "hybrid": Hybrid,
    "rv-gomea": RVGOMEA,
    "mo-rv-gomea": MORVGOMEA,
    "amalgam": AMaLGaM,
    "mamalgam": MAMaLGaM,
    "uhv-gomea": UHVGOMEA,
    "uhv-adam": UHVAdam,
    "uhv-hybrid": UHVHybrid,
}


def default_name(objectives: int, *, has_settings: bool = False) -> str:
    """Settings without an algorithm are those of the GOMEAs, since the hybrid has none."""
    if not has_settings:
        return "hybrid"
    return "rv-gomea" if objectives == 1 else "mo-rv-gomea"
