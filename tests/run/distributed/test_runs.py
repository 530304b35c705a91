import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from click.testing import CliRunner

import torchgomea as tg
import torchgomea_problems as problems
from experiments.problems import coupled_problems as coupled
from tests.run.distributed.runs import run
from torchgomea import cli

ANY = {
    "gray box": (lambda: coupled.rastrigin_grid(12), None),
    "plain function": (
        lambda: tg.Problem(lambda x: x.diff().cos().sum(-1), 80, bounds=(0, 5)),
        None,
    ),
    "black box": (lambda: problems.rastrigin(5).black_box(), None),
    "costly": (lambda: tg.Problem(lambda x: x @ x, 3, bounds=(-1, 2), batched=False), None),
    "front": (lambda: problems.zdt1(6).black_box(), None),
    "gray front": (lambda: problems.zdt1(50), None),
    "named": (lambda: problems.sphere(20), tg.RVGOMEA()),
    "equality": (
        lambda: tg.Problem(
            lambda x: (x.sum(-1), x.square().sum(-1) - 1),
            4,
            bounds=(-2, 2),
            constraints=1,
            equalities=1,
        ),
        None,
    ),
}


@pytest.mark.parametrize("name", ANY)
def test_a_seed_repeats_within_one_budget_and_values_are_true(name, pair):
    make, algorithm = ANY[name]
    first, second = (run(pair, make, algorithm, max_evals=301, seed=2) for _ in range(2))
    assert first.x.equal(second.x)
    assert 295 < first.evaluations <= 301
    assert first.feasible
    values = make()(first.x)
    assert first.f.allclose(values[0] if name == "equality" else values)


def test_the_devices_own_backend_carries_short_and_long_messages(device, processes):
    """With one process, as NCCL wants a GPU for each."""

    def make():
        return problems.zdt1(20_000)

    with processes(1) as alone:
        result = run(alone, make, max_evals=30, seed=1, device=device)
    assert result.x.device.type == device.type
    assert result.f.cpu().allclose(make()(result.x.cpu()))


def test_islands_count_and_record_every_call(pair):
    def call():
        seen = []

        def function(x):
            seen.extend(x.tolist())
            return problems.rastrigin(4)(torch.from_numpy(x)).numpy()

        problem = tg.Problem(function, 4, bounds=(-5, 4), numpy=True)
        return tg.minimize(problem, distributed=True, max_evals=777, record=True), seen

    (result, ours), (other, theirs) = pair(call)
    assert sorted(ours + theirs) == sorted(result.evaluated.x.tolist())
    assert result.evaluations == len(other.evaluated) == 777
    assert result.f == result.evaluated.f.min()


def test_an_island_goes_on_from_anothers_find(pair):
    def call():
        seen, is_blind = [], os.environ["RANK"] == "0"

        def function(x):
            seen.extend(x.tolist())
            gaps = ((x - 1.234) ** 2).sum(-1)
            return gaps.clip(max=1e-4) if is_blind else gaps

        problem = tg.Problem(function, 6, bounds=(-5, 5), numpy=True)
        tg.minimize(problem, distributed=True, max_evals=6_000, seed=1)
        return int(((torch.tensor(seen) - 1.234).abs() < 1e-3).sum(1).max())

    assert min(pair(call)) >= 5


@pytest.mark.parametrize(
    ("name", "goal"), [("gray box", {"target": 1e-8}), ("front", {"target_igd": 0.02})]
)
def test_a_target_ends_the_run(name, goal, pair):
    assert run(pair, ANY[name][0], max_evals=50_000, seed=1, **goal).stop == "target"


def test_the_first_process_alone_logs_and_calls_back_and_its_answer_ends_all(pair, tmp_path):
    def call():
        seen = []
        keywords = {"log_dir": tmp_path, "callback": lambda r: seen.append(r.f) or len(seen) > 3}
        return tg.minimize(ANY["gray box"][0](), distributed=True, **keywords).stop, len(seen)

    assert pair(call) == [("callback", 4), ("callback", 0)]
    assert len(list(tmp_path.rglob("events.*"))) == 1


def test_a_noisy_result_is_drawn_afresh(pair):
    def make():
        def function(x):
            return x.square().sum(-1) + torch.randn(len(x))

        return tg.Problem(function, 3, bounds=(-2, 3), noisy=True)

    result = run(pair, make, max_evals=4_000, seed=1)
    assert result.closing_evaluations == 40
    assert abs(result.f - result.x.square().sum()) < 1


@pytest.mark.parametrize("failing", ["0", "1"])
def test_an_exception_reaches_all_with_the_best_so_far(failing, pair):
    def call():
        calls = iter(range(10**6))

        def function(x):
            if next(calls) == 30 and os.environ["RANK"] == failing:
                raise ArithmeticError("mesh collapsed")
            return (x**2).sum(-1)

        with pytest.raises(ArithmeticError, match="mesh") as caught:
            tg.minimize(tg.Problem(function, 3, bounds=(-1, 2), numpy=True), distributed=True)
        return float(caught.value.result.f)

    first, second = pair(call)
    assert first == second < 1


def test_ctrl_c_in_one_process_ends_all(pair):
    def make():
        calls = iter(range(10**6))

        def function(x):
            if next(calls) == 30 and os.environ["RANK"] == "1":
                signal.raise_signal(signal.SIGINT)
            return (x**2).sum(-1)

        return tg.Problem(function, 3, bounds=(-1, 2), numpy=True)

    assert run(pair, make, max_seconds=100).stop == "interrupted"


def test_bad_starts_are_errors_in_all_processes(pair, tmp_path):
    (tmp_path / "run.pt").write_text("notes")
    calls = {
        "different problems": lambda: tg.minimize(
            problems.sphere(2 + int(os.environ["RANK"])), distributed=True
        ),
        "not a torchgomea checkpoint": lambda: tg.minimize(
            problems.sphere(2), distributed=True, checkpoint=tmp_path / "run.pt"
        ),
    }
    for message, call in calls.items():
        assert [message in str(error) for error in pair(call)] == [True, True]


def test_without_torchrun_the_error_says_how_to_start():
    with pytest.raises(RuntimeError, match="torchrun --standalone"):
        tg.minimize(problems.sphere(2), distributed=True)


def test_the_command_prints_and_saves_once(pair, tmp_path):
    line = ["run", "sphere", "--distributed", "--max-evals", "50", "--out", f"{tmp_path}/r.json"]
    first, second = pair(lambda: CliRunner().invoke(cli.main, line).output)
    assert "2 islands" in first
    assert not second
    assert 45 < tg.Result.load(tmp_path / "r.json").evaluations <= 50


def test_instances_are_shared_out(pair):
    goals = torch.linspace(-1, 1, 7).double()

    def call():
        seen = set()

        def misfit(v, goal):
            seen.update(goal.tolist() * (len(goal) > 1))
            return (v[..., 0] - goal).square()

        return tg.minimize_each(misfit, 1, [goals], bounds=(-2, 2), distributed=True).x, len(seen)

    (first, ours), (second, theirs) = pair(call)
    assert first.equal(second)
    assert first[:, 0].allclose(goals, atol=1e-6)
    assert (ours, theirs) == (3, 4)


def test_a_resumed_front_is_kept_and_not_evaluated_again(pair, tmp_path):
    def make():
        return tg.Problem(
            lambda x: torch.stack([x.sum(-1), -x.square().sum(-1)], -1),
            3,
            bounds=(0, 1),
            objectives=2,
            maximize=True,
        ).black_box()

    keywords = {"checkpoint": tmp_path / "run.pt", "record": True, "seed": 1}
    first = tg.minimize(make(), max_evals=200, **keywords)
    second = run(pair, make, max_evals=400, **keywords)
    assert len(second.evaluated) == second.evaluations == 400
    assert (second.f[:, None] >= first.f).all(-1).any(0).all()
    assert second.f.equal(make()(second.x))
    inner = first.x[(first.x % 1 > 0).any(1)]  # corners are met again and again
    assert not (second.evaluated.x[200:, None] == inner).all(-1).any()


def test_workers_serve_each_island(pair):
    def call():
        with ThreadPoolExecutor(3) as threads:
            keywords = {"executor": threads, "max_evals": 50, "record": True, "seed": 1}
            return tg.minimize(ANY["costly"][0](), distributed=True, **keywords)

    first, second = (pair(call)[rank] for rank in range(2))
    assert first.x.equal(second.x)
    assert len(first.evaluated) == first.evaluations == 50


def test_a_killed_process_ends_the_run_which_resumes_on_fewer(processes, pair, tmp_path):
    keywords = {"checkpoint": tmp_path / "run.pt", "checkpoint_seconds": 0, "seed": 1}

    def doomed():
        box, calls = coupled.rastrigin_grid(30), iter(range(10**9))
        link = box.terms[0].fn

        def frail(v):
            if next(calls) > 60 and os.environ["RANK"] == "2" and keywords["checkpoint"].exists():
                os.kill(os.getpid(), signal.SIGKILL)
            return link(v)

        box.terms[0].fn = frail
        with pytest.raises(ConnectionError, match="another process") as caught:
            tg.minimize(box, distributed=True, max_seconds=100, **keywords)
        torch.distributed.destroy_process_group()  # as the end of a program does
        return hasattr(caught.value, "result")

    with processes(3) as three:
        assert three(doomed)[:2] == [True, False]
    saved = torch.load(keywords["checkpoint"])
    spent, best = saved["progress"]["settled"], float(saved["best"]["f"])
    resumed = run(pair, lambda: coupled.rastrigin_grid(30), max_evals=spent + 200, **keywords)
    alone = tg.minimize(coupled.rastrigin_grid(30), max_evals=spent + 300, **keywords)
    assert alone.f <= resumed.f < best
    assert spent < resumed.evaluations < alone.evaluations <= spent + 300
