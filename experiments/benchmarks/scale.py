"""Gray boxes of up to ten million variables: time per sample, memory, and the floor under both."""

from collections.abc import Iterator
from time import perf_counter

import torch

from experiments.harness import (
    Case,
    Measures,
    Median,
    Options,
    Results,
    Runs,
    at_most,
    build_problem,
    plot_scaling,
    publish,
    read_options,
    run_cases,
    solve,
    table,
    timed_run,
)

# Problem -> size -> the quick preset's seeds and cap.
SIZES = {
    "sphere": {10**4: (5, 20), 10**5: (5, 60), 10**6: (5, 200), 10**7: (1, 900)},
    "zdt1": {10**3: (5, 20), 10**4: (5, 30), 10**5: (5, 200), 10**6: (5, 600)},
    "genmed_convex": {10**3: (5, 20), 10**4: (5, 30), 10**5: (5, 200)},
}
FLOOR_DIM = 10**6


def floor_nanoseconds(seed: int, device: str, dim: int) -> float:
    """Draw float32 noise, widen it and evaluate the sphere's terms, at the best batch size."""
    terms = build_problem("sphere", dim).terms[0].fn
    generator = torch.Generator(device).manual_seed(seed)
    samples, times = 1 << 24, []
    for batch in (1 << power for power in range(12, 25, 2)):
        start = perf_counter()
        for _ in range(samples // batch):
            noise = torch.randn(16, batch // 16, 1, generator=generator, device=device)
            values = terms(noise.double())
        values[0, 0].item()  # Waits for the device.
        times.append(perf_counter() - start)
    return 1e9 * min(times) / samples


def floor(*, seed: int, device: str, dim: int) -> Measures:
    """The search between two measurements of the floor, since a machine's speed can drift."""
    before = floor_nanoseconds(seed, device, dim)
    result, seconds = timed_run(
        build_problem("sphere", dim), max_evals=500, seed=seed, device=device
    )
    bare = (before + floor_nanoseconds(seed, device, dim)) / 2
    return {"nanoseconds": bare, "ratio": 1e9 * seconds / (result.evaluations * dim) / bare}


def cases(options: Options) -> Iterator[Case]:
    yield Case("sphere", FLOOR_DIM, "floor", floor, {"dim": FLOOR_DIM}, seeds=5)
    for name, sizes in SIZES.items():
        target = {"target": 1e-10} if name == "sphere" else {"target_igd": 5e-3}
        for dim, (seeds, cap) in sizes.items():
            settings = {"problem": name, "dim": dim, "max_seconds": options.seconds(cap, 3600)}
            yield Case(name, dim, "default", solve, settings | target, options.pick(seeds, 5))


def per_sample(results: Results, name: str, dim: int) -> Median:
    """Nanoseconds for each variable of each evaluation. A capped run measures this too."""
    runs = results.of(name, dim, "default")
    rates = Runs({"rate": 1e9 * run["seconds"] / (run["evaluations"] * dim)} for run in runs)
    return rates.median("rate")


def size_table(results: Results) -> str:
    rows = []
    for name, sizes in SIZES.items():
        for dim in sizes:
            runs = results.of(name, dim, "default")
            spent = [runs.median("seconds"), runs.median("evaluations"), runs.median("closing")]
            memory = [runs.median("peak_mb"), runs.median("added_mb") / (dim / 1e6)]
            rows.append([name, dim, runs.solved, *spent, per_sample(results, name, dim), *memory])
    return table(
        "Sphere to 1e-10, fronts to IGD 5e-3",
        [
            "Problem",
            "Variables",
            "Solved",
            "Seconds",
            "Evaluations",
            "Closing ones",
            "ns per sample",
            "Peak MB",
            "Added bytes per variable",
        ],
        rows,
        "Memory is the host's. Growth is linear where the ns and bytes columns level off.",
    )


def target_table(results: Results) -> str:
    def median(name: str, dim: int, measure: str) -> Median:
        return results.of(name, dim, "default").median(measure)

    floors = results.of("sphere", FLOOR_DIM, "floor")
    bare = floors.median("nanoseconds")
    rate = per_sample(results, "sphere", FLOOR_DIM)
    memory_growth = median("sphere", 10**6, "added_mb") / median("sphere", 10**4, "added_mb")
    checks = [
        (f"sphere, 1e6: time per sample over the floor of {bare} ns", floors.median("ratio"), 4),
        ("sphere, 1e6: peak GB", median("sphere", 10**6, "peak_mb") / 1e3, 4),
        (
            "sphere, 1e4 to 1e6: growth of time per evaluation, over linear",
            rate / per_sample(results, "sphere", 10**4),
            1.25,
        ),
        ("sphere, 1e4 to 1e6: growth of added memory, over linear", memory_growth / 100, 1.25),
    ]
    checks.append(("zdt1, 1e5: ns per sample", per_sample(results, "zdt1", 10**5), 30))
    for name, sizes in SIZES.items():
        dim, limit = max(sizes), 300 if name == "zdt1" else 3600
        checks.append((f"{name}, {dim:,}: seconds", median(name, dim, "seconds"), limit))
        checks.append((f"{name}, {dim:,}: peak GB", median(name, dim, "peak_mb") / 1e3, 16))
    rows = [[what, figure, at_most(figure, limit)] for what, figure, limit in checks]
    return table("Targets", ["What", "Measured", "Target"], rows)


def main() -> None:
    options = read_options("scale", __doc__)
    results = run_cases(cases(options), options)
    for measure in ("seconds", "peak_mb"):
        plot_scaling(results, measure, options)
    publish(options, size_table(results), target_table(results))


if __name__ == "__main__":
    main()
