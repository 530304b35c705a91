"""Two objectives: the scalability studies of Bouter, Alderliesten and Bosman 2021 (see `rv_gomea`)
and, with --year 2017, of Bouter, Luong, Witteveen, Alderliesten and Bosman, "The Multi-Objective
Real-Valued Gene-pool Optimal Mixing Evolutionary Algorithm".

2021: gray boxes to IGD 0.005 with both samplers, beside L-BFGS on weighted sums.
2017: gray and black boxes to IGD 0.001, beside MAMaLGaM, with SoREB started far away.

quick: small sizes and the model that suits each problem, with 5 runs of up to 15 seconds.
full: each of the paper's models, with 30 runs of up to an hour, the size doubling up to 100,000.

ZDT1 is also run with its optimum moved off the bound, where clipping lands exactly.
"""

import argparse
from collections.abc import Iterator

import torchgomea as tg
from experiments.harness import Case, Options, read_options, run_cases, solve
from experiments.papers.scalability import Method, doubling, ladders, publish_ladders
from experiments.wrappers.lbfgs import run_weighted_sums

IGD = {2021: 5e-3, 2017: 1e-3}
QUICK_SIZES = {2021: [20, 160], 2017: [20]}
PROBLEMS = {
    2021: ("genmed_convex", "zdt1", "zdt1 inside", "zdt3", "mo_soreb"),
    2017: ("genmed_convex", "zdt1", "zdt1 inside", "zdt3", "zdt6", "mo_soreb far"),
}
KEYWORDS = {"": {}, "inside": {"optimum": 0.35}, "far": {"far": True}}


def methods(name: str, options: Options) -> dict[str, Method]:
    def run(algorithm: object, **more: object) -> Method:
        return solve, {"algorithm": algorithm, **more}

    # By default a set is a variable alone, and on SoREB a block. Only its terms say more than that.
    is_soreb = name.startswith("mo_soreb")
    others = {", fixed tree": tg.linkage.FixedTree(100, "terms" if is_soreb else "random")}
    others |= {", univariate": tg.linkage.Univariate()} if is_soreb else {}
    models = {"": None} | options.pick({}, others)
    ours = {"our form": run(tg.MORVGOMEA()), "the default": run(tg.Hybrid())}
    if options.year == 2021:
        papers = {
            f"paper's form, {sampler}{model}": run(
                tg.MORVGOMEA(linkage, sampler, clusters=5, paper=True)
            )
            for model, linkage in models.items()
            for sampler in ("amalgam", "cma")
        }
        return papers | ours | {"L-BFGS": (run_weighted_sums, {})}
    models[", learned tree"] = tg.linkage.Tree()
    papers = {f"paper's form{m}": run(tg.MORVGOMEA(own, paper=True)) for m, own in models.items()}
    if options.preset == "full":
        for model, linkage in {"": None, ", learned tree": tg.linkage.Tree()}.items():
            algorithm = tg.MORVGOMEA(linkage, paper=True)
            papers[f"paper's form{model}, black box"] = run(algorithm, black_box=True)
        for model in ("univariate", "full"):
            algorithm = tg.MAMaLGaM(model, out_of_bounds="clip", paper=True)
            papers[f"MAMaLGaM, {model}"] = run(algorithm)
    return papers | ours


def cases(options: Options) -> Iterator[Case]:
    limits = {"target_igd": options.igd or IGD[options.year]}
    limits["max_seconds"] = options.seconds(15, 3600)
    for name in PROBLEMS[options.year]:
        problem, _, variant = name.partition(" ")
        shared = limits | {"problem": problem, "keywords": KEYWORDS[variant]}
        # SoREB's blocks of five follow one variable of its own.
        sizes = options.pick(QUICK_SIZES[options.year], doubling(10, 10**5))
        steps = (shared | {"dim": dim + (problem == "mo_soreb")} for dim in sizes)
        yield from ladders(name, methods(name, options), steps, options.pick(5, 30))


def main() -> None:
    flags = argparse.ArgumentParser(add_help=False)
    flags.add_argument("--year", type=int, choices=list(IGD), default=2021, help="which paper")
    flags.add_argument("--igd", type=float, help="the target, in place of the paper's")
    options = read_options("mo_rv_gomea", __doc__, own_flags=flags)
    options.name += f"_{options.year}"
    title = f"To IGD {options.igd or IGD[options.year]:g}"
    publish_ladders(options, title, run_cases(cases(options), options))


if __name__ == "__main__":
    main()
