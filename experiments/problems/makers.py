"""Problems from makers, which take a size and give a function, `dim` and `Problem`'s keywords."""

import torch

import torchgomea as tg


def made(makers, name, size):
    """With the same data at every call."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        return makers[name](size)


def problem_of(makers, name, size, **more):
    fn, dim, keywords = made(makers, name, size)
    return tg.Problem(fn, dim, **(keywords | more))
