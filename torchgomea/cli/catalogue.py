"""The algorithms by name."""

from torchgomea.algorithms.amalgam import AMaLGaM
from torchgomea.algorithms.mamalgam import MAMaLGaM
from torchgomea.algorithms.mo_rv_gomea import MORVGOMEA
from torchgomea.algorithms.rv_gomea import RVGOMEA
from torchgomea.algorithms.uhv.adam import UHVAdam
from torchgomea.algorithms.uhv.gomea import UHVGOMEA
from torchgomea.algorithms.uhv.hybrid import UHVHybrid
from torchgomea.hybrid.local import Descent
from torchgomea.hybrid.settings import Hybrid
from torchgomea.search.algorithm import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {
    "hybrid": Hybrid,
    "descent": Descent,
    "rv-gomea": RVGOMEA,
    "mo-rv-gomea": MORVGOMEA,
    "amalgam": AMaLGaM,
    "mamalgam": MAMaLGaM,
    "uhv-gomea": UHVGOMEA,
    "uhv-adam": UHVAdam,
    "uhv-hybrid": UHVHybrid,
}
