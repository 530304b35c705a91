from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import torchgomea as tg


@pytest.mark.parametrize("total", [None, lambda v: v[:, 0] @ torch.ones(2)])
def test_a_float32_tensor_in_a_closure_gets_advice(total):
    terms = tg.Terms([[0, 1]], lambda v: v @ torch.ones(2), total=total)
    with pytest.raises(RuntimeError, match=r"data= or shared=.*to.torch.float64"):
        tg.GrayBox(terms, 2, init=(0, 1))([1, 2])


def test_masked_data_is_nan():
    weights = np.ma.array([2.0, -999.0], mask=[False, True])
    terms = tg.Terms([[0], [1]], lambda v, w: v[..., 0] * w.nan_to_num(0), data=[weights])
    assert tg.GrayBox(terms, 2, init=(0, 1))([1, 1]) == 2


def distance(v, centre, shift):
    return (v[..., 0] - centre - shift).square()


def box_of(fn, centres, shift, **keywords):
    terms = tg.Terms([[0], [1], [2]], fn, data=[centres], shared=[shift])
    return tg.GrayBox(terms, 3, bounds=(-9, 9), **keywords)


@pytest.mark.parametrize("keywords", [{}, {"periodic": True}])
@pytest.mark.parametrize(
    "zeros",
    [
        torch.zeros,
        lambda n: torch.zeros(n, dtype=torch.float64),
        np.zeros,
        lambda n: np.zeros(n, np.int32),
        lambda n: np.zeros(n, np.float32)[::-1],
    ],
)
def test_runs_and_calls_see_the_data_as_it_is_now(zeros, keywords):
    centres, shift = zeros(3), zeros(1)
    box = box_of(distance, centres, shift, **keywords)
    problems = box, box.black_box()
    for centres[:], shift[:] in ((0, 0), (2, 1)):
        best = float(centres[0] + shift[0])
        assert float(box.terms[0].data[0][0] + box.terms[0].shared[0]) == best
        for problem in problems:
            assert problem([0, 0, 0]) == 3 * best**2
            result = tg.minimize(problem, target=1e-8, max_evals=2_000, seed=1)
            assert result.x.tolist() == pytest.approx([best] * 3, abs=1e-3)


def test_data_may_be_replaced():
    box = box_of(distance, [0.0] * 3, [0.0])
    assert box([0, 0, 0]) == 0
    box.terms[0].data, box.terms[0].shared = (torch.ones(3),), (torch.ones(1),)
    assert box([0, 0, 0]) == 12


@pytest.mark.parametrize("threads", [False, True])
@pytest.mark.parametrize("how", ["torch", "numpy", "later"])
def test_a_term_that_writes_to_its_data_changes_nothing(how, threads):
    calls = []

    def writing(v, centre, shift):
        value = distance(v, centre, shift)
        calls.append(None)
        if how == "numpy":
            centre.numpy()[:] = shift.numpy()[:] = 7
        elif how == "torch" or len(calls) > 3:
            centre.add_(1), shift.add_(1)
        return value

    tables = torch.ones(3, dtype=torch.float64), np.ones(1)
    with ThreadPoolExecutor(2) as pool:
        keywords = {"max_evals": 100, "seed": 1, "executor": pool if threads else None}
        written, expected = (
            tg.minimize(box_of(fn, *tables), tg.RVGOMEA(), **keywords) for fn in (writing, distance)
        )
    assert torch.equal(written.x, expected.x)
    assert written.f == expected.f
    assert [table.tolist() for table in tables] == [[1, 1, 1], [1]]


@pytest.mark.parametrize("hidden", [False, True])
def test_a_run_does_not_copy_shared_data_for_each_call(hidden):
    seen = []
    box = box_of(lambda v, c, shift: seen.append(shift) or distance(v, c, shift), [1.0] * 3, [1.0])
    tg.minimize(box.black_box() if hidden else box, tg.RVGOMEA(), max_evals=500, seed=1)
    assert len(set(map(id, seen))) <= 3 < len(seen) / 3
