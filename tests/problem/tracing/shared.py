import pytest
import torch

import torchgomea as tg


def skip_if_it_validates(name):
    if name in ("normal", "hierarchical_model") and torch.__version__ < "2.7":
        pytest.skip("the distributions of this torch branch on their arguments")


def points(problem, rows=4, seed=5):
    shares = torch.rand(rows, problem.dim, generator=torch.Generator().manual_seed(seed))
    return torch.lerp(*problem.init, shares.double())


def of_terms(box):
    """Its terms alone, since the box itself may hand whole points to the function."""
    keywords = {"combine": box.combine, "subject_to": box.subject_to, "init": tuple(box.init)}
    combined = box.constraints - sum(map(len, box.subject_to))
    return tg.GrayBox(
        box.terms, box.dim, objectives=box.objectives, constraints=combined, **keywords
    )


def assert_same_function(problem, box, tolerance=1e-7):
    """In values and in slopes. Local constraints come first in a gray box, so `g` is sorted."""
    found = []
    for each in (problem, of_terms(box)):
        x = points(problem).requires_grad_()
        f, *g = each(x) if each.constraints else [each(x)]
        total = f.sum() + sum(table.sum() for table in g)
        found.append([f, *(table.sort().values for table in g), *torch.autograd.grad(total, x)])
    for theirs, ours in zip(*found, strict=True):
        size = float(theirs.detach().abs().max())
        torch.testing.assert_close(ours, theirs, rtol=tolerance, atol=tolerance * size)


def shapes(box):
    return sorted(tuple(terms.variables.shape) for terms in box.terms)
