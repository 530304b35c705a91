import pytest
import torch

from tests.run.cases import sphere
from torchgomea.hybrid.point.best_point import BestPoint
from torchgomea.search.task import Task


@pytest.mark.parametrize("read_every", [1, 3, 20])
def test_a_record_kept_on_the_device_is_the_same_whenever_it_is_read(read_every):
    problem, random = sphere(constraints=1), torch.Generator().manual_seed(0)
    plain, masked = (BestPoint(Task(problem, random, batch_size=rows)) for rows in (1, 8))
    for turn in range(1, 21):
        x = torch.randn(8, 3, generator=random, dtype=torch.float64)
        outputs = [x[:, :1].round().where(x[:, 2:] < 1, torch.nan), x[:, 1:2] + 1]
        plain.offer(x, outputs)
        masked.offer(x, outputs)
        if turn % read_every == 0:
            assert torch.equal(masked.best.x, plain.best.x)
            assert masked.loss == plain.loss
