import torchgomea as tg


def run(together, make, algorithm=None, **keywords):
    """The result, which every process has."""
    first, *others = together(lambda: tg.minimize(make(), algorithm, distributed=True, **keywords))
    if isinstance(first, BaseException):
        raise first
    for other in others:
        assert other.x.equal(first.x)
        assert other.f.equal(first.f)
        assert (other.evaluations, other.stop) == (first.evaluations, first.stop)
    return first
