"""The one rule on memory: how much a run allows itself, and what fits in that."""

import os

import torch

MEMORY_BUDGET = 8_000_000_000  # bytes: half of a common laptop or GPU
# Both counted in the code: a population with its offspring and the temporaries of sampling,
# and the bytes of a covariance entry with its Cholesky factor and temporaries.
POPULATION_COPIES, BYTES_PER_COVARIANCE = 4, 48
_ASSUMED_MEMORY = 128_000_000_000  # a large workstation, where the system does not say
_SHARE_OF_FREE = 0.5  # the rest is for the temporaries of waves, and of the user's function
_GPU_NUMBERS = 1 << 25  # a kernel on these outlasts its launch many times over


def fitting(bytes_each: int, budget: int | None = None) -> int:
    """How many things of this size fit in a device's `budget`, or else in the fixed one."""
    return (budget or MEMORY_BUDGET) // max(bytes_each, 1)


def device_budget(device: torch.device) -> int | None:
    """The bytes that a run allows itself on a GPU; None on the CPU, whose budget is fixed.

    It is a power of two, so that the usual changes in free memory do not change a seed's run.
    """
    if device.type == "cpu":
        return None
    gpu = torch.get_device_module(device)
    # What torch has cached from an earlier run is as good as free.
    cached = gpu.memory_reserved(device) - gpu.memory_allocated(device)
    share = int(_SHARE_OF_FREE * (gpu.mem_get_info(device)[0] + cached))
    return 1 << max(share.bit_length() - 1, 1)


def numbers_at_once(device: torch.device, on_cpu: int) -> int:
    """A CPU is fastest on what fits its cache; a GPU needs far more to be busy."""
    return on_cpu if device.type == "cpu" else _GPU_NUMBERS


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
