"""The default finds slopes and terms by itself, and no function is the worse for it."""

import copy
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import torchgomea as tg
from experiments.problems import plain_functions

DIM = 100
CENTRE = torch.linspace(-1, 1, DIM, dtype=torch.float64)


def bowl(x, centre=CENTRE):
    return (x - centre.to(x.device)).square().sum(1)


def plain(fn=bowl, dim=DIM, **keywords):
    return tg.Problem(fn, dim, lower=-5, upper=5, **keywords)


def solve(problem, **keywords):
    result = tg.minimize(problem, **{"target": 1e-9, "max_evals": 20_000, "seed": 1} | keywords)
    assert result.stop == "target"
    return result


def test_a_stiff_chain_is_solved_as_if_its_terms_were_given():
    problem = plain_functions.problem("stiff_chain", 30)
    result = solve(problem, max_evals=200)
    assert result.structure == "899 terms of 2 variables"
    assert result.structure in repr(result)
    assert result.f == problem(result.x)
    without = plain_functions.problem("stiff_chain", 30, structure=False)
    assert tg.minimize(without, max_evals=200, seed=1).f > 1


@pytest.mark.parametrize(
    ("problem", "slopes", "has_terms"),
    [
        (plain(), "autograd", True),
        (plain(structure=False), "autograd", False),
        (plain(differentiable=False), "differences of terms", True),
        (plain(differentiable=False, structure=False), "differences", False),
        (plain().black_box(), "differences", False),
        (plain(differentiable=True).black_box(), "autograd", False),
        (plain(lambda x: bowl(x, CENTRE[:5]), 5), "autograd", False),
    ],
)
def test_each_can_be_turned_off(problem, slopes, has_terms, device):
    result = solve(problem, device=device)
    assert result.algorithm.split("slopes by ")[1].split(";")[0] == slopes
    assert (result.structure == "100 terms of 1 variable") == has_terms


def logs(keep):
    log = []

    def fn(x):
        log.append(keep(x, f := bowl(x)))
        return f

    return fn, log


@pytest.mark.parametrize(
    ("keep", "slopes"),
    [
        (lambda x, f: x, "differences"),
        (lambda x, f: x[:, 0], "differences"),
        (lambda x, f: f, "differences"),
        (lambda x, f: copy.deepcopy(f), "differences"),
        (lambda x, f: x.numpy().copy(), "differences"),
        (lambda x, f: [float(each) for each in f], "differences"),
        (lambda x, f: x.detach().clone(), "autograd"),
        (lambda x, f: f.data, "autograd"),
        (lambda x, f: [each.item() for each in f], "autograd"),
    ],
)
def test_a_log_misses_no_point_and_holds_no_graph(keep, slopes):
    fn, log = logs(keep)
    result = solve(plain(fn))
    assert f"slopes by {slopes}" in result.algorithm
    assert result.structure.startswith("none, since")
    assert sum(map(len, log)) == result.evaluations
    assert not any(getattr(entry, "requires_grad", False) for entry in log)


def test_what_is_printed_is_all_printed(capsys):
    result = solve(plain(lambda x: print("at", x[:, 0].tolist()) or bowl(x)))
    assert capsys.readouterr().out.count(",") + 2 > result.evaluations / 2


def in_place(x):
    x -= CENTRE
    return x.square_().sum(1)


def partly_in_numpy(x):
    return x.square().sum(1) + torch.from_numpy((CENTRE.numpy() * -2 * x.detach().numpy()).sum(1))


def point_by_point(x):
    first = torch.tensor([(each.item() + 1) ** 2 for each in x[:, 0]], dtype=x.dtype)
    return first + bowl(x[:, 1:], CENTRE[1:])


@pytest.mark.parametrize(
    "fn",
    [
        in_place,
        lambda x: partly_in_numpy(x) + CENTRE.square().sum(),
        point_by_point,
        lambda x: torch.tensor([(row - CENTRE).square().sum() for row in x]),
        lambda x: bowl(x) if x.abs().max() < 3 else 2 * bowl(x),
        lambda x: bowl(x, CENTRE + 0 * torch.rand(1)),
        torch.no_grad()(bowl),
        torch.inference_mode()(bowl),
        torch.vmap(lambda v: (v - CENTRE).square().sum()),
        lambda x: torch.sum((x - CENTRE) ** 2, 1, out=x.new_empty(len(x))),
        lambda x: ThreadPoolExecutor(1).submit(bowl, x).result(),
    ],
)
def test_a_function_that_worked_as_a_black_box_still_does(fn):
    result = solve(problem := plain(fn))
    assert result.f == pytest.approx(float(problem(result.x)), abs=1e-12)
    torch.testing.assert_close(result.x, CENTRE, atol=1e-4, rtol=0)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_the_callers_mode_changes_nothing(mode):
    problem = plain_functions.problem("banded_quadratic", 10)
    with mode():
        result = tg.minimize(problem, max_evals=100, seed=1)
    assert result.x.equal(tg.minimize(problem, max_evals=100, seed=1).x)
    assert "terms" in result.structure


def test_where_autograd_is_wrong_the_search_is_that_of_a_black_box():
    problem = plain(lambda x: torch.round(bowl(x, CENTRE[:6]), decimals=5), 6)
    tried = tg.minimize(problem, max_evals=67, seed=1)  # seven are for the trial
    hidden = tg.minimize(problem.black_box(), max_evals=60, seed=1)
    assert "slopes by differences" in tried.algorithm
    assert tried.x.equal(hidden.x)


@pytest.mark.parametrize("objectives", [1, 2])
@pytest.mark.parametrize("in_a_loop", [False, True])
def test_a_closure_that_changes_is_followed(in_a_loop, objectives):
    centre = CENTRE.clone()

    def fn(x):
        f = sum((x[:, i] - centre[i]) ** 2 for i in range(DIM)) if in_a_loop else bowl(x, centre)
        return f if objectives == 1 else torch.stack([f, (x[:, 0] - 3) ** 2], 1)

    def move(result):
        if result.evaluations > 50 and centre[0] == -1:
            centre.add_(1)

    problem = plain(fn, objectives=objectives)
    result = tg.minimize(
        problem, max_evals=3_000 if objectives > 1 else 1_000, callback=move, seed=1
    )
    assert "found anew after" in result.structure
    torch.testing.assert_close(result.f, problem(result.x))
    assert result.f.view(-1, objectives)[0, 0] < 1e-4


@pytest.mark.parametrize("dim", [8, DIM])
def test_a_penalty_that_is_raised_again_and_again_is_followed(dim):
    centre, weight = torch.linspace(-1, 1, dim).double(), [1.0]

    def fn(x):
        return bowl(x, centre) + weight[0] * (x - 0.5).relu().square().sum(1)

    def stiffen(_):
        weight[0] = min(1.5 * weight[0], 1e3)

    result = tg.minimize(problem := plain(fn, dim), max_evals=4_000, callback=stiffen, seed=1)
    assert result.f == problem(result.x)
    assert result.f == pytest.approx(float((centre - 0.5).relu().square().sum()) / 1.001)


def test_a_late_change_of_a_small_function_is_in_the_result():
    offset = [0.0]
    problem = plain(lambda x: bowl(x, CENTRE[:5]) + offset[0], 5)

    def shift(result):
        offset[0] = 7.0 * (result.evaluations > 620)

    assert tg.minimize(problem, callback=shift, max_evals=1_000, seed=1).f == pytest.approx(7)


@pytest.mark.parametrize("dim", [8, DIM])
def test_a_log_that_begins_late_holds_no_graph_either(dim):
    log, calls = [], [0]

    def fn(x):
        calls[0] += 1
        f = (x.diff() - x[:, 1:].sin()).square().sum(1)
        if calls[0] > 8:
            log.extend([x[:, 0], f])
        return f

    result = tg.minimize(plain(fn, dim), max_evals=300, seed=1)
    assert "began to keep" in result.structure
    assert np.isfinite(torch.cat(log).numpy()).all()


def test_an_error_in_the_first_comparison_keeps_the_watched_point():
    def fn(x):
        if len(x) > 1:
            raise KeyError
        return bowl(x)

    with pytest.raises(KeyError) as caught:
        tg.minimize(plain(fn), seed=1)
    assert caught.value.result.f == bowl(caught.value.result.x[None])


def test_a_change_at_the_very_end_is_in_the_result():
    offset = [0.0]
    problem = plain(lambda x: bowl(x) + offset[0])

    def finish(result):
        offset[0] = 7.0 * (result.evaluations > 100)
        return bool(offset[0])

    assert tg.minimize(problem, callback=finish, seed=1).f == pytest.approx(7)


def test_constraints_keep_their_order_in_the_record_and_in_f0():
    problem = plain_functions.problem("road", 18)
    x0 = torch.zeros(1, 324, dtype=torch.float64)
    result = tg.minimize(problem, max_evals=600, x0=x0, f0=problem(x0), record=True, seed=1)
    assert result.structure.endswith("646 constraints of 2 variables")
    assert result.feasible
    assert (problem(result.x)[1] <= 0).all()
    torch.testing.assert_close(result.evaluated.g, problem(result.evaluated.x)[1])


def test_an_equality_is_met_to_rounding():
    def fn(x):
        return bowl(x), x.square().sum(1, keepdim=True) - 4

    result = tg.minimize(plain(fn, constraints=1, equalities=1), max_evals=2_000, seed=1)
    assert "terms" in result.structure
    assert result.feasible
    torch.testing.assert_close(result.x, 2 * CENTRE / CENTRE.norm(), atol=1e-6, rtol=0)


@pytest.mark.parametrize(("dim", "constraints"), [(10, 60), (40, 36), (100, 198)])
def test_a_small_problem_with_many_constraints_keeps_its_quadratic_programs(dim, constraints):
    def fn(x):
        steps = torch.cat([x.diff(), -x.diff()] * 4, 1)[:, :constraints]
        return bowl(x, (7 * CENTRE[:dim]).sin()), steps - 0.05

    best = tg.minimize(
        plain(fn, dim, constraints=constraints).black_box(), max_evals=6 * dim, seed=1
    )
    solve(plain(fn, dim, constraints=constraints), target=best.f + 1e-6, max_evals=7 * dim)


def test_terms_are_given_up_for_want_of_time():
    result = tg.minimize(plain(), max_seconds=1e-6, seed=1)
    assert "max_seconds" in result.structure
    assert result.f == bowl(result.x[None])


def test_an_operator_that_cannot_be_watched_is_called_plainly():
    def fn(x):
        return torch.ops.higher_order.cond(x.sum() > 0, bowl, bowl, (x,))

    assert solve(plain(fn)).structure == "none, since it fails while it is watched"


@pytest.mark.parametrize("budget", [1, 2, 5, 12])
def test_the_watched_point_counts(budget):
    fn, log = logs(lambda x, f: f.detach().clone())
    result = tg.minimize(plain(fn), max_evals=budget, seed=1)
    assert result.evaluations == sum(map(len, log)) == budget
    assert result.f == torch.cat(log).min()


def test_with_an_executor_the_function_runs_only_there():

    threads = set()
    with ThreadPoolExecutor(2) as pool:
        result = solve(
            plain(lambda x: threads.add(threading.get_ident()) or bowl(x)), executor=pool
        )
    assert threading.get_ident() not in threads
    assert "executor" in result.structure


@pytest.mark.parametrize("name", ["lattice", "zdt1", "road", "running_sums"])
def test_a_resumed_run_is_the_unbroken_one(name, tmp_path):
    problem, path = plain_functions.problem(name, 18 if name == "road" else 9), tmp_path / "run.pt"
    for budget in (1, 6, 40, 250, 600):
        resumed = tg.minimize(problem, max_evals=budget, seed=1, checkpoint=path)
    whole = tg.minimize(problem, max_evals=600, seed=1)
    assert resumed.x.equal(whole.x)
    assert (resumed.evaluations, resumed.structure) == (whole.evaluations, whole.structure)


@pytest.mark.parametrize("name", ["lattice", "zdt1", "road", "running_sums"])
def test_a_checkpoint_goes_on_where_its_view_is_not_to_be_had(name, tmp_path):
    problem, path = plain_functions.problem(name, 18 if name == "road" else 9), tmp_path / "run.pt"
    saved = tg.minimize(problem, max_evals=150, seed=1, checkpoint=path, record=True)
    optimizer = tg.Optimizer.load(path, problem)
    for _ in range(5):
        outputs = problem(optimizer.ask())
        optimizer.tell(*outputs if problem.constraints else [outputs])
    hidden = tg.minimize(problem.black_box(), max_evals=400, checkpoint=path)
    for result in (optimizer.result(), hidden):
        assert result.evaluations > saved.evaluations
        assert result.violation.min() <= saved.violation.min()
        assert not saved.feasible or result.f.min() <= saved.f.min() + 1e-12
        outputs = problem(result.evaluated.x)
        torch.testing.assert_close(result.evaluated.g, outputs[1] if problem.constraints else None)


def test_a_checkpoint_of_other_data_is_refused(tmp_path):
    tg.minimize(plain(), max_evals=50, seed=1, checkpoint=tmp_path / "run.pt")
    with pytest.raises(ValueError, match="another function"):
        tg.minimize(plain(lambda x: bowl(x, -CENTRE)), checkpoint=tmp_path / "run.pt")


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_what_was_found_is_saved(suffix, tmp_path):
    (result := solve(plain())).save(path := tmp_path / f"result.{suffix}")
    assert tg.Result.load(path).structure == result.structure != ""


def test_tracing_imports_no_compiler():
    script = (
        "import sys, torch.nn.functional as F, torchgomea as tg\n"
        "fn = lambda x: F.interpolate(x[:, None], 300, mode='linear').norm(dim=2)\n"
        "before = set(sys.modules)\n"
        "print(tg.minimize(tg.Problem(fn, 100, lower=-1, upper=1), max_evals=50).structure)\n"
        "print({'sympy', 'torch._dynamo'} & set(sys.modules) - before)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "terms of" in printed
    assert printed.endswith("set()\n")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_compiled_function_is_traced_and_stays_compiled():
    graphs = []
    fn = torch.compile(bowl, backend=lambda graph, _: graphs.append(graph) or graph, fullgraph=True)
    assert solve(plain(fn)).structure == "100 terms of 1 variable"
    assert graphs
