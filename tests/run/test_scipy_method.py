from collections import deque
from concurrent.futures import ThreadPoolExecutor
from math import inf, nan
from threading import Barrier

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import torchgomea as tg
from torchgomea.problem.scipy_function import ScipyFunction


def bowl(x, centre=(1, 2.5)):
    return ((x - centre) ** 2).sum()


def solve(fun=bowl, x0=(2, 0), options=None, **keywords):
    options = {"seed": 1, "maxfev": 3_000} | (options or {})
    return optimize.minimize(fun, x0, method=tg.scipy_method, options=options, **keywords)


def test_an_unbounded_problem_with_arguments_and_a_count_of_calls():
    calls = []

    def counted(x, centre):
        calls.append(x)
        return np.array([bowl(x, centre)])

    found = solve(counted, args=([5, -3],), options={"target": 1e-10, "maxfev": 20_000})
    assert isinstance(found, optimize.OptimizeResult)
    assert (found.success, found.status, found.nfev) == (True, 0, len(calls))
    assert found.fun == bowl(found.x, [5, -3]) <= 1e-10


@pytest.mark.parametrize(
    "keywords",
    [
        {"bounds": Bounds([1.5, -1], [3, 1])},
        {"bounds": [(1.5, None), (None, 1)]},
        {"constraints": {"type": "ineq", "fun": lambda x, c: c - x.sum(), "args": (2.5,)}},
        {"constraints": LinearConstraint(sparse.csr_array([[1, 1], [1, 0]]), [-inf, 1], [2.5, 3])},
        {"constraints": [NonlinearConstraint(lambda x: x @ x, 1, 4), LinearConstraint([0, 1], 0)]},
    ],
)
def test_the_optimum_is_that_of_slsqp(keywords):
    theirs = optimize.minimize(bowl, (2, 0), method="SLSQP", **keywords)
    ours = solve(options={"target": theirs.fun + 1e-3, "maxfev": 30_000}, **keywords)
    assert ours.success
    assert ours.fun == pytest.approx(theirs.fun, abs=1e-3)


def test_an_equality_holds_within_its_tolerance():
    line = {"type": "eq", "fun": lambda x: x.sum() - 1}
    found = solve(constraints=line, options={"equality_tolerance": 0.01, "maxfev": 1_000})
    assert found.success
    assert abs(found.x.sum() - 1) <= 0.01


def test_failures_have_a_status():
    never = {"type": "ineq", "fun": lambda x: -1 - x[0] ** 2}
    infeasible = solve(constraints=never, options={"maxfev": 50})
    assert (infeasible.success, infeasible.status) == (False, 2)
    assert infeasible.violation >= 1
    assert solve(options={"maxfev": 50, "target": -1}).status == 1


def test_both_styles_of_callback():
    points, values = [], []

    def modern(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 3:
            raise StopIteration

    limited = solve(callback=lambda xk: points.append(xk), options={"maxiter": 3})
    stopped = solve(callback=modern)
    assert (limited.nit, limited.status, stopped.nit, stopped.status) == (3, 0, 3, 99)
    assert list(map(bowl, points)) == values


def test_threads_do_not_share_scipys_memory_of_the_last_value():
    both_inside = Barrier(2, timeout=10)

    def fun(x):
        if x[0] != 1:
            both_inside.wait()
        return bowl(x), x

    def method(fun, x0, args, jac, **_):
        function = ScipyFunction(fun, args, jac, (), x0)
        with ThreadPoolExecutor(2) as pool:
            function(np.ones(2))
            # Behind SciPy's wrapper, the second would be handed the value of (1, 1).
            return list(pool.map(function, [x0, x0]))

    assert optimize.minimize(fun, (2, 0), jac=True, method=method) == [7.25, 7.25]


@pytest.mark.filterwarnings("ignore:torchgomea does not use jac")
@pytest.mark.parametrize(
    "run", [optimize.minimize, lambda *a, method, options, **k: method(*a, **k, **options)]
)
def test_a_value_with_a_gradient_may_fail_as_one_nan(run):
    def fun(x):
        return nan if x[0] < 1.5 else (bowl(x), 2 * x)

    found = run(fun, (2, 0), jac=True, method=tg.scipy_method, options={"maxfev": 99, "seed": 1})
    assert found.fun == fun(found.x)[0]


@pytest.mark.parametrize(
    "keywords",
    [
        {"fun": lambda x: np.ma.sqrt(x[:1] - 1.5) + 10},
        {"constraints": {"type": "ineq", "fun": lambda x: np.ma.sqrt(x[:1] - 1.5)}},
        {"constraints": NonlinearConstraint(lambda x: nan if x[0] < 1.5 else x, -9, 9)},
    ],
)
def test_masked_and_failed_values_rule_a_point_out(keywords):
    found = solve(options={"maxfev": 200}, **keywords)
    assert found.success
    assert found.x[0] >= 1.5


def test_basinhopping_may_step_outside_the_bounds():
    seen = deque()
    local = {
        "method": tg.scipy_method,
        "bounds": [(0, 1), (0, 1)],
        "constraints": {"type": "ineq", "fun": lambda x: seen.append(x) or 1},
        "callback": seen.append,
        "options": {"maxiter": 2e0, "maxfev": 1e2, "seed": 1},
    }
    found = optimize.basinhopping(bowl, (1, 1), 3, stepsize=5, minimizer_kwargs=local, seed=1)
    assert found.x.tolist() == [1, 1]
    assert 0 <= np.min(seen) <= np.max(seen) <= 1


def test_nothing_is_swallowed():
    with pytest.warns(RuntimeWarning, match="does not use jac"):
        solve(lambda x: (bowl(x), x), jac=True, options={"maxfev": 5})
    with pytest.warns(optimize.OptimizeWarning, match="options: popsize, ftol") as caught:
        assert solve(options={"popsize": 5, "ftol": 1e-9, "maxfev": 5}).nfev == 5
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="x0 holds a NaN"):
        solve(x0=(0, nan))
    with pytest.raises(ValueError, match="maxiter must be at least 1"):
        solve(options={"maxiter": 0})


@pytest.mark.parametrize("x0", [(0, 0), (2, 3)], ids=["inside", "outside"])
@pytest.mark.parametrize(
    "limit",
    [
        LinearConstraint([1, 1], ub=2, keep_feasible=True),
        NonlinearConstraint(lambda x: [x.sum(), x[0]], -inf, [2, 5], keep_feasible=[True, False]),
        {"type": "ineq", "fun": lambda x: 2 - x.sum(), "keep_feasible": True},
    ],
)
@pytest.mark.parametrize("equality", [[], [{"type": "eq", "fun": lambda x: x[0] - 0.5}]])
def test_keep_feasible_keeps_the_objective_from_being_called_outside(limit, x0, equality):
    def guarded(x):
        assert x.sum() <= 2
        return bowl(x)

    found = solve(guarded, x0, {"maxfev": 400}, constraints=[limit, *equality])
    assert found.success
    assert found.fun == bowl(found.x)
    assert found.x == pytest.approx([0.5, 1.5] if equality else [0.25, 1.75], abs=1e-3)


def test_an_objective_that_was_never_called_has_no_value():
    never, calls = NonlinearConstraint(lambda x: x @ x, -inf, -1, keep_feasible=True), []
    found = solve(calls.append, options={"maxfev": 300}, constraints=never)
    assert not calls
    assert found.status == 2
    assert np.isnan(found.fun)
    assert found.violation == pytest.approx(1, abs=1e-2)
