import torch

from tests.run.cases import two_spheres
from tests.run.toy import Toy
from torchgomea.results.stop import Stop
from torchgomea.run.start import StartConditions
from torchgomea.run.state import RunState


def test_all_tensors_of_a_result_are_on_one_device():
    conditions = StartConditions(Toy(), 1, None, None, partial=True)
    run = RunState(two_spheres(), conditions, torch.device("cpu"))
    run.driver.task.lower = run.driver.task.lower.to("meta")  # an empty result is made like it
    result = run.result(None, Stop.RUNNING, {})
    tensors = (result.x, result.f, result.violation, result.front, result.reference)
    assert {tensor.device.type for tensor in tensors} == {"meta"}
