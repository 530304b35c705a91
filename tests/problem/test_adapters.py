import pickle
import subprocess
import sys
from itertools import product
from math import inf, nan

import numpy as np
import pytest
import torch
from pymoo.constraints.as_obj import ConstraintsAsObjective
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem
from pymoo.problems.single.knapsack import create_random_knapsack_problem
from scipy.optimize import Bounds

import torchgomea as tg
from torchgomea.problem.adapters import as_problem


class OnALine(ElementwiseProblem):
    def __init__(self, **keywords):
        super().__init__(n_var=2, n_ieq_constr=1, n_eq_constr=1, **keywords)

    def _evaluate(self, x, out):
        out.update(F=x @ x, G=0.6 - x[0], H=x.sum() - 1)

    def _calc_pareto_front(self):
        raise AssertionError("this might have been a download")


class Named(ElementwiseProblem):
    def _evaluate(self, x, out):
        out["F"] = x["a"] - 2 * x["b"]


@pytest.mark.parametrize("name", ["zdt1", "ackley", "welded_beam", "osy", "carside", "g5"])
def test_a_pickled_pymoo_problem_gives_pymoos_values(name, device):
    theirs = get_problem(name)
    ours = pickle.loads(pickle.dumps(as_problem(theirs)))
    assert np.array_equal([ours.lower, ours.upper], theirs.bounds())
    x = np.random.default_rng(0).uniform(theirs.xl, theirs.xu, (7, theirs.n_var))
    f, g, h = theirs.evaluate(x, return_values_of=["F", "G", "H"])
    outputs = ours(torch.from_numpy(x).to(device))
    if theirs.has_constraints():
        outputs, constraints = outputs
        np.testing.assert_array_equal(constraints.cpu(), np.hstack([g, h]))
    np.testing.assert_array_equal(outputs.cpu().view(f.shape), f)


@pytest.mark.parametrize("wrapper", [ConstraintsAsPenalty, ConstraintsAsObjective])
@pytest.mark.parametrize("inner", [get_problem("g1"), get_problem("g5"), OnALine(xl=0, xu=1)])
def test_pymoos_wrappers_give_what_its_evaluator_does(wrapper, inner):
    theirs = wrapper(inner)
    x = np.random.default_rng(0).uniform(theirs.xl, theirs.xu, (4, theirs.n_var))
    f = Evaluator().eval(theirs, Population.new(X=x)).get("F")
    np.testing.assert_array_equal(as_problem(theirs)(x).view(f.shape), f)


class Rooted(ElementwiseProblem):
    def __init__(self, answer, **keywords):
        super().__init__(n_var=2, n_obj=2, n_ieq_constr=2, xl=0, xu=5, **keywords)
        self.answer, self.calls = answer, 0

    def _evaluate(self, x, out):
        self.calls += 1
        out["F"] = out["G"] = self.answer(np.ma.sqrt(x[..., 0] - 1), x[..., 1])


@pytest.mark.parametrize(
    "keywords",
    [
        {"answer": lambda *f: list(f)},
        {"answer": lambda *f: list(f), "elementwise": False},
        {"answer": lambda *f: np.ma.column_stack(f), "elementwise": False},
        {"answer": lambda *f: nan if f[0] is np.ma.masked else list(f)},
        {"answer": lambda *f: nan if f[0] is np.ma.masked else list(f), "elementwise_runner": map},
    ],
)
def test_masks_and_single_nans_mark_failed_points_in_pymoo(keywords):
    theirs = Rooted(**keywords)
    for values in as_problem(theirs)([[0.0, 2.0], [5.0, 1.0]]):
        assert values[0, 0].isnan()
        assert values[1].tolist() == [2, 1]
    assert theirs.calls == 1 + theirs.elementwise
    assert as_problem(ConstraintsAsObjective(theirs))([0.0, 2.0])[1].isnan()


def test_a_run_meets_both_kinds_of_constraint_and_asks_for_no_front():
    result = tg.minimize(OnALine(xl=-2, xu=2), max_evals=3_000, seed=1)
    assert result.feasible
    assert result.x[0] >= 0.6
    assert abs(result.x.sum() - 1) <= 1e-4


def test_from_pymoo_takes_what_pymoo_does_not_state():
    with pytest.raises(ValueError, match="init="):
        tg.minimize(OnALine())
    problem = tg.from_pymoo(OnALine(), init=(0, 1), front=[[0.52]], equality_tolerance=0.5)
    assert not problem.batched
    assert problem.front.tolist() == [[0.52]]
    assert problem([1.0, 1.0])[1].tolist() == pytest.approx([-0.4, 1])
    assert (problem.equalities, problem.equality_tolerance) == (1, 0.5)


def test_named_variables_work_and_other_types_are_refused():
    problem = as_problem(Named(vars={"a": Real(bounds=(0, 1)), "b": Real(bounds=(2, 3))}))
    assert problem.upper.tolist() == [1, 3]
    assert problem([[1.0, 2.0], [0.0, 3.0]]).tolist() == [-3, -6]
    with pytest.raises(ValueError, match="only real, integer, binary and Choice variables"):
        as_problem(OnALine(xl=0, xu=1, vtype=str))


def test_a_choice_is_a_category_whose_function_gets_the_option():
    prices = {"oak": 3, "elm": 5, "ash": 1, "yew": 4}

    class Beam(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = prices[x["wood"]] + (x["width"] - 0.5) ** 2

    beam = Beam(vars={"width": Real(bounds=(0, 1)), "wood": Choice(options=list(prices))})
    assert as_problem(beam)._kinds.categorical.tolist() == [False, True]
    assert tg.minimize(beam, max_evals=60, seed=1).x.tolist() == pytest.approx([0.5, 2], abs=0.01)


class Mixed(ElementwiseProblem):
    def __init__(self):
        kinds = {"on": Binary(), "count": Integer(bounds=(-3, 9)), "size": Real(bounds=(0, 2))}
        super().__init__(vars=kinds)

    def _evaluate(self, x, out):
        assert [type(value) for value in x.values()] == [bool, int, float]
        out["F"] = (x["count"] - 4.3) ** 2 + (x["size"] - 0.7) ** 2 - x["on"]


def test_pymoos_mixed_variables_get_their_types_and_names():
    result = tg.minimize(Mixed(), max_evals=600, seed=1)
    assert result.names == ("on", "count", "size")
    assert result.x.tolist() == [1, 4, pytest.approx(0.7, abs=1e-4)]


def test_a_vectorised_problem_of_mixed_variables_gets_an_array_as_from_pymoo():
    class Vectorised(Mixed):
        def _evaluate(self, x, out):
            out["F"] = np.array([row["count"] + row["size"] for row in x]).reshape(x.shape)

    problem = Vectorised()
    problem.elementwise = False
    assert as_problem(problem)([[1, 2, 0.5], [0, 3, 1]]).tolist() == [2.5, 4]


def test_pymoos_knapsack_is_solved_as_by_brute_force():
    knapsack = create_random_knapsack_problem(10, seed=3)
    choices = np.array(list(product([False, True], repeat=10)))
    f, g = knapsack.evaluate(choices)
    result = tg.minimize(knapsack, max_evals=400, seed=1)
    assert result.feasible
    assert result.f == f[g <= 0].min()


@pytest.mark.parametrize("name", ["g3", "g5", "g11"])
def test_pymoos_equalities_are_followed_to_their_known_optima(name):
    theirs = get_problem(name)
    result = tg.minimize(theirs, max_evals=2_000, seed=1)
    f, g, h = theirs.evaluate(result.x.numpy(), return_values_of=["F", "G", "H"])
    assert result.feasible
    assert (g <= 0).all()
    assert (abs(h) <= 1e-4).all()
    assert result.f == f.item() == pytest.approx(theirs.pareto_front().item(), rel=2e-3)


def test_a_run_along_pymoos_equalities_resumes(tmp_path):
    theirs, path = get_problem("g5"), tmp_path / "state.pt"
    tg.minimize(theirs, max_evals=25, seed=1, checkpoint=path)
    resumed = tg.minimize(theirs, max_evals=150, checkpoint=path)
    assert torch.equal(resumed.x, tg.minimize(theirs, max_evals=150, seed=1).x)


def test_ask_and_tell_meet_pymoos_equalities_to_rounding():
    theirs = OnALine(xl=-2, xu=2)
    optimizer = tg.Optimizer(theirs, seed=1)
    for _ in range(60):
        f, g, h = theirs.evaluate(optimizer.ask().numpy(), return_values_of=["F", "G", "H"])
        optimizer.tell(f, np.hstack([g, h]))
    assert optimizer.result().feasible
    assert abs(optimizer.result().x.sum() - 1) < 1e-14


@pytest.mark.parametrize(
    ("wrong", "advice"), [(sum, "wrap a function"), (OnALine, "an instance"), ("zdt1", "not str")]
)
def test_other_objects_are_refused_with_advice(wrong, advice):
    with pytest.raises(TypeError, match=advice):
        as_problem(wrong)


def test_pymoo_is_not_imported_for_other_problems():
    script = (
        "import sys, torchgomea as tg; tg.check(tg.Problem(lambda x: x.sum(-1), 2, init=(0, 1)));"
        "print('pymoo' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        (Bounds(0, 1), [0, 0], [1, 1]),
        (Bounds([0, -inf], [1, 2]), [0, -inf], [1, 2]),
        ([(0, 1), (-2, 3)], [0, -2], [1, 3]),
        ([(None, 1), (0, None)], [-inf, 0], [1, inf]),
        (torch.tensor([[0, 1], [-2, 3]]), [0, -2], [1, 3]),
        ((0, 1), [0, 0], [1, 1]),
    ],
)
def test_scipy_bounds(bounds, lower, upper):
    for problem in (
        tg.Problem(sum, 2, bounds=bounds, init=(0, 1)),
        tg.GrayBox(tg.Terms([[0]], sum), 2, bounds=bounds, init=(0, 1)).black_box(),
    ):
        assert (problem.lower.tolist(), problem.upper.tolist()) == (lower, upper)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"bounds": (0, 1), "lower": 0}, "not both"),
        ({"bounds": [(0, 1)] * 2}, r"found shape \[2, 2\]"),
        ({"bounds": Bounds([0, 0], [1, 1])}, r"found shape \[2\]"),
        ({"bounds": [(0, 1), (0, nan), (0, 1)]}, "NaN for variable 1"),
        ({"bounds": [(0, 1), (0, 1), (2, 1)]}, "above upper for variable 2"),
    ],
)
def test_bad_bounds_are_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        tg.Problem(sum, 3, **keywords)
