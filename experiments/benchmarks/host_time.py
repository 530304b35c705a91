"""The share of a run that stays on the host: NumPy, SciPy, moocore and the code around them."""

import cProfile
import pstats
from collections.abc import Callable

# A profile charges NumPy's operators to the function that uses them, so our host modules count too.
_ON_THE_HOST = (
    *("numpy", "scipy", "moocore", "/pareto/", "/rays.py", "/known.py", "blake2"),
    *("/mo_rv_gomea.py", "/rv_gomea.py", "_sideways"),
)
_ON_THE_DEVICE = "/pareto/buffer.py"


def host_share(run: Callable[[], object]) -> float:
    profile = cProfile.Profile()
    profile.runcall(run)
    total = on_host = 0.0
    for (path, _, name), (_, _, seconds, *_) in pstats.Stats(profile).stats.items():
        total += seconds
        if not path.endswith(_ON_THE_DEVICE):
            on_host += seconds * any(mark in path or mark in name for mark in _ON_THE_HOST)
    return on_host / total
