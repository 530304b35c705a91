"""What a release offered stays on offer: names, arguments, choices, flags and stored files."""

import json
from pathlib import Path

import pytest

import torchgomea as tg
from tests.release import interface
from torchgomea.cli.algorithms import build_algorithm

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
# Values of arguments, which no signature shows.
CHOICES = {
    (tg.RVGOMEA, "sampler"): ["amalgam", "cma"],
    (tg.MORVGOMEA, "sampler"): ["amalgam", "cma"],
    (tg.MORVGOMEA, "acceptance"): ["dominance", "tchebycheff-1", "tchebycheff-2"],
    (tg.AMaLGaM, "model"): ["full", "bayesian", "univariate"],
    (tg.MAMaLGaM, "model"): ["full", "bayesian", "univariate"],
    (tg.UHVAdam, "gradients"): ["autograd", "finite-difference"],
    (tg.UHVAdam, "step"): ["adam", "ga-mo", "plain", "line"],
    (tg.UHVHybrid, "gradients"): ["autograd", "finite-difference"],
    (tg.UHVHybrid, "step"): ["adam", "ga-mo", "plain", "line"],
    (tg.UHVHybrid, "descent"): ["continued", "restarted"],
    (tg.UHVHybrid, "improvement"): ["best", "average", "count", "count-best", "archive"],
    (tg.UHVHybrid, "distribution"): ["best-1", "best-3", "best-5%", "all", "random"],
    (tg.linkage.FixedTree, "distances"): ["terms", "random"],
}
# Defaults that have changed, each with its upgrade step in the changelog.
CHANGED = {"equality_tolerance KEYWORD_ONLY = 0.0001": "equality_tolerance KEYWORD_ONLY = None"}
LINKAGE_FLAGS = {
    "univariate": "Univariate()",
    "full": "Full()",
    "blocks:3": "Blocks(k=3)",
    "tree": "Tree(max_size=None)",
    "tree:4": "Tree(max_size=4)",
    "fixed-tree": "FixedTree(max_size=100,",
    "fixed-tree:4": "FixedTree(max_size=4,",
    "from-terms": "FromTerms()",
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def breaks(old, new):
    """How a call that suited the `old` parameters could fail or change with the `new`."""
    positional = [p for p in old if "POSITIONAL" in p.split()[1]]
    lost = [p for p in old if CHANGED.get(p, p) not in new]
    moved = [p for p, now in zip(positional, new, strict=False) if p != now]
    required = [p for p in new if p not in old and " = " not in p and " VAR_" not in p]
    return lost + moved + required


def test_a_break_is_noticed():
    def before(a, b=1, *, c=2): ...

    old = interface.parameters(before)
    assert not breaks(old, interface.parameters(lambda a, b=1, d=0, *, e=3, c=2: 0))
    for changed in (
        lambda a, b=1: 0,
        lambda a, d=0, b=1, *, c=2: 0,
        lambda a, *, b=1, c=2: 0,
        lambda a, b=5, *, c=2: 0,
        lambda a, b=1, *, c=2, d: 0,
    ):
        assert breaks(old, interface.parameters(changed))


def test_the_first_release_is_held():
    assert "34265d8" in [path.stem for path in RELEASES]


def test_every_call_still_fits(release):
    now = interface.calls()
    assert not release["calls"].keys() - now.keys()
    assert not {name: b for name, old in release["calls"].items() if (b := breaks(old, now[name]))}


@pytest.mark.parametrize("part", ["attributes", "flags"])
def test_nothing_is_taken_away(release, part):
    now = getattr(interface, part)()
    lost = {name: set(old) - set(now.get(name, ())) for name, old in release[part].items()}
    assert not {name: missing for name, missing in lost.items() if missing}


def test_stored_files_are_as_they_were(release):
    assert not set(release["fixtures"]) - set(interface.fixtures())


def test_every_choice_is_still_taken():
    for (kind, name), values in CHOICES.items():
        assert [getattr(kind(**{name: value}), name) for value in values] == values
    for flag, model in LINKAGE_FLAGS.items():
        assert repr(build_algorithm("rv-gomea", {"linkage": flag}, 1).linkage).startswith(model)
