"""The one rule on memory: how much a run allows itself, and what fits in that."""

import os

import torch

MEMORY_BUDGET = 8_000_000_000  # bytes. Ours: half of a common laptop or GPU
# Ours, both counted in the code: a population with its offspring and the temporaries of sampling,
# and the bytes of a covariance entry with its Cholesky factor and temporaries.
POPULATION_COPIES, BYTES_PER_COVARIANCE = 4, 48
_ASSUMED_MEMORY = 128_000_000_000  # Ours: a large workstation, where the system does not say


def fitting(bytes_each: int) -> int:
    """How many things of this size fit in the budget."""
    return MEMORY_BUDGET // max(bytes_each, 1)


def require_memory(needed: int, what: str, advice: str) -> None:
    if needed > MEMORY_BUDGET:
        raise ValueError(
            f"{what} would need about {_gigabytes(needed)}, above the limit of "
            f"{_gigabytes(MEMORY_BUDGET)}; {advice}"
        )


def require_room(needed: int, what: str, advice: str, device: torch.device | None = None) -> None:
    """For what may pass the budget on a large machine: refuse only what the memory cannot hold."""
    if needed > MEMORY_BUDGET and needed > (installed := installed_memory(device)):
        raise ValueError(
            f"{what} would need at least {_gigabytes(needed)}, above the limit of "
            f"{_gigabytes(installed)} that memory sets here; {advice}"
        )


def installed_memory(device: torch.device | None = None) -> int:
    """The bytes of a GPU, or else of the host."""
    if device is not None and device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY


def _gigabytes(count: int) -> str:
    return f"{(count + 500_000_000) // 1_000_000_000:,} GB"  # a float could overflow
