"""Two objectives: the scalability study of Bouter, Luong, Witteveen, Alderliesten and Bosman,
"The Multi-Objective Real-Valued Gene-pool Optimal Mixing Evolutionary Algorithm".

quick: every problem as a gray box with no settings, to IGD 0.005.
full: each model and sampler, gray and black box, 30 runs of up to an hour to IGD 0.001, the size
doubling up to 100,000. With --igd 0.005 this covers the study that `rv_gomea` cites too.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import torchgomea as tg
from experiments.harness import Case, Options, read_options, run_cases
from experiments.scalability import doubling, ladder, publish_ladders

QUICK_SIZES = {
    **dict.fromkeys(("genmed_convex", "genmed_concave", "zdt1", "zdt2", "zdt3"), (10, 100, 1_000)),
    "zdt4": (10,),
    "zdt6": (10, 100),
    "mo_soreb": (10, 40),
}


def methods(name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The papers' variants. As there, only a gray box gets the models that know its structure."""
    # Only SoREB's terms say anything about pairs of variables.
    tree = tg.linkage.FixedTree(100, "terms" if name == "mo_soreb" else "random")
    models = {"univariate": tg.linkage.Univariate(), "learned tree": tg.linkage.Tree()}
    for model, linkage in models.items():
        yield f"{model}, black box", {"algorithm": tg.MORVGOMEA(linkage=linkage), "black_box": True}
    models["fixed tree"] = tree
    if name == "mo_soreb":
        models["blocks"] = tg.linkage.FromTerms()
    for model, linkage in models.items():
        for sampler in ("amalgam", "cma"):
            yield (
                f"{model}, {sampler}",
                {"algorithm": tg.MORVGOMEA(linkage=linkage, sampler=sampler)},
            )


def cases(options: Options, igd: float) -> Iterator[Case]:
    limits = {"target_igd": igd, "max_seconds": options.seconds(15, 3600)}
    for name, sizes in QUICK_SIZES.items():
        # SoREB's blocks of five follow one variable of its own.
        dims = [dim + (name == "mo_soreb") for dim in options.pick(sizes, doubling(10, 10**5))]
        for method, settings in [("default", {}), *options.pick([], methods(name))]:
            steps = (settings | limits | {"dim": dim} for dim in dims)
            yield from ladder(name, method, steps, options.pick(5, 30))


def main() -> None:
    flags = argparse.ArgumentParser(add_help=False)
    flags.add_argument("--igd", type=float, help="the target, in place of the preset's")
    options = read_options("mo_rv_gomea", __doc__, own_flags=flags)
    igd = options.igd or options.pick(5e-3, 1e-3)
    publish_ladders(options, f"To IGD {igd:g}", run_cases(cases(options, igd), options))


if __name__ == "__main__":
    main()
