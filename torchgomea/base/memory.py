"""The one rule on memory: how much a run allows itself, and what fits in that."""

MEMORY_BUDGET = 8_000_000_000  # bytes. Ours: half of a common laptop or GPU
# Ours, both counted in the code: a population with its offspring and the temporaries of sampling,
# and the bytes of a covariance entry with its Cholesky factor and temporaries.
POPULATION_COPIES, BYTES_PER_COVARIANCE = 4, 48


def fitting(bytes_each: int) -> int:
    """How many things of this size fit in the budget."""
    return MEMORY_BUDGET // max(bytes_each, 1)


def require_memory(needed: int, what: str, advice: str) -> None:
    if needed > MEMORY_BUDGET:
        raise ValueError(
            f"{what} would need about {needed / 1e9:,.0f} GB, above the limit of "
            f"{MEMORY_BUDGET / 1e9:.0f} GB; {advice}"
        )
