"""What holds for all the benchmark problems."""

import pickle

import pytest
import torch

import torchgomea_problems as problems

FAMILIES = {"single", "ellipsoids", "spheres", "zdt", "bd", "uhv", "dtlz", "wfg"}
NAMES = [n for n in problems.__all__ if getattr(problems, n).__module__.split(".")[1] in FAMILIES]
CASES = [(name, {}) for name in NAMES] + [
    (name, {"objectives": 4}) for name in NAMES if name.startswith(("dtlz", "wfg"))
]
COMBINED = [case for case in CASES if getattr(getattr(problems, case[0])(), "combine", None)]


def label(case):
    return case[0] + "-many" * len(case[1])


@pytest.fixture(params=CASES, ids=label)
def problem(request):
    name, keywords = request.param
    return getattr(problems, name)(**keywords)


def start_points(problem, count=6):
    generator = torch.Generator().manual_seed(0)
    shares = torch.rand(count, problem.dim, generator=generator, dtype=torch.float64)
    return torch.lerp(*problem.init, shares)


@pytest.mark.parametrize("name", NAMES)
def test_name_and_summary(name):
    factory = getattr(problems, name)
    assert factory().name == name
    assert factory.__doc__.splitlines()[0].endswith(".")


def test_survives_pickling(problem):
    x = start_points(problem)
    for form in (problem, problem.black_box()):
        assert torch.equal(pickle.loads(pickle.dumps(form))(x), problem(x))


def test_follows_device_and_dtype(problem, device):
    x = start_points(problem).float()
    placed, expected = x.to(device), problem(x.double())
    with torch.device("meta"):
        f = problem(placed)
    assert (f.dtype, f.device.type) == (torch.float32, device.type)
    torch.testing.assert_close(f.cpu().double(), expected, rtol=2e-3, atol=1e-3)
    assert problem(x.to("meta")).is_meta


def test_gradient_equals_central_differences(problem):
    x = start_points(problem, 2).requires_grad_()
    scale = problem(x).detach().abs().amax(0).clamp_min(1)
    assert torch.autograd.gradcheck(lambda x: problem(x) / scale, x, eps=1e-7, fast_mode=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_gradient_is_finite_at_corners_and_optima(problem, dtype):
    low, high = problem.init
    unit = torch.eye(problem.dim, dtype=torch.float64)[:2]
    x = torch.stack([low, high, 0 * low, 0 * low + 1, high / 2, high * 0.35, *unit])
    x = x.clamp(problem.lower, problem.upper).to(dtype).requires_grad_()
    f = problem(x)
    (gradient,) = torch.autograd.grad(f.sum(), x)
    assert f.isfinite().all()
    assert gradient.isfinite().all()


@pytest.mark.parametrize("problem", COMBINED, ids=label, indirect=True)
def test_combine_takes_any_batch_shape_and_drifted_sums(problem):
    x = start_points(problem)
    sums = [terms.fn(x[:, terms.variables], *terms.data).sum(1) for terms in problem.terms]
    nested = problem.combine(*(total.unflatten(0, (2, 3)) for total in sums))
    torch.testing.assert_close(nested.flatten(0, 1), problem(x))
    assert problem.combine(*(torch.full_like(total, -1e-13) for total in sums)).isfinite().all()


def test_constants_made_in_inference_mode_allow_gradients():
    problem = problems.rotated_ellipsoid(3)
    with torch.inference_mode():
        problem(torch.ones(3))
    x = torch.ones(3, requires_grad=True)
    assert torch.autograd.grad(problem(x), x)[0].isfinite().all()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("dim", "error"), [(0, ValueError), (10**12, ValueError), (9.5, TypeError)]
)
def test_bad_dim(name, dim, error):
    with pytest.raises(error, match=f"{name}.*dim must be"):
        getattr(problems, name)(dim)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("soreb", (12,), "a multiple of 5, such as 10 or 15"),
        ("mo_soreb", (20,), "1 more than a multiple of 5, such as 16 or 21"),
        ("dtlz2", (4, 5), "5 objectives: dim must be from 5"),
        ("dtlz2", (10, 1), "objectives must be from 2"),
        ("wfg2", (25,), "dim can be 24 or 26"),
        ("wfg4", (24, 4, 4), "position must be a multiple of objectives - 1 = 3"),
    ],
)
def test_sizes_that_do_not_fit(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(problems, name)(*arguments)
