import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.algorithms.uhv.test_gradients import finish, problem
from torchgomea.algorithms.uhv.best import BestSolutionSet
from torchgomea.algorithms.uhv.mixing import UHVMixer
from torchgomea.algorithms.uhv.objective import UHVObjective
from torchgomea.algorithms.uhv.slots import SlotFOS, slot_order
from torchgomea.mixing.acceptance import Improvement
from torchgomea.search.task import Task


def test_slots_are_matched_closest_pair_first(device):
    random = np.random.default_rng(1)
    f, means = random.random((30, 6, 2)), random.random((6, 2))
    f[:, 1] = f[:, 0]
    order = slot_order(torch.tensor(f, device=device), torch.tensor(means, device=device))
    for points, found in zip(f, order.tolist(), strict=True):
        distances = np.linalg.norm(means[:, None] - points, axis=2)
        for _ in means:
            slot, point = np.unravel_index(distances.argmin(), distances.shape)
            assert found[slot] == point
            distances[slot] = distances[:, point] = np.inf


def tree_waves(device):
    schedule = SlotFOS(5, 3, 3, device)
    schedule.means = torch.tensor([[0, 0], [9, 0], [1, 0], [9.5, 0], [3, 0]], device=device)
    schedule.learn(None, None, None)
    return schedule.waves(lambda kind: 9)


def slots_of(wave, device):
    return (wave.indices(device).view(wave.width, -1)[:, ::3] // 3).tolist()


def test_the_tree_groups_neighbouring_slots(device):
    found = [sorted(slots_of(wave, device)) for wave in tree_waves(device)]
    assert found == [[[0], [1], [2], [3], [4]], [[0, 2], [1, 3]], [[0, 2, 4]]]


@pytest.mark.parametrize("which", range(3))
def test_a_wave_is_one_call_and_equals_accepting_its_changes_in_turn(which, device):
    posed, wave = problem(), tree_waves(device)[which]
    task = Task(posed, torch.Generator(device).manual_seed(1))
    objective = UHVObjective(task, 5, [11.0, 11.0])
    mixer = UHVMixer(objective, BestSolutionSet(objective))
    sets, _ = finish(mixer.evaluate(mixer.task.start_points(12)), posed)
    values = task.uniform(12, wave.width, wave.size) * 4 - 2

    def uhv(points):
        return tg.uhv(posed(points), (11, 11))

    expected = sets.x.view(12, 5, 3).clone()
    for points, changes in zip(expected, values, strict=True):
        for slots, change in zip(slots_of(wave, device), changes, strict=True):
            trial = points.clone()
            trial[slots] = change.view(-1, 3)
            points[:] = trial if uhv(trial) > uhv(points) else points

    rule = Improvement(task, task.host_random(), sets.scores.f[0], p_accept=0)
    _, requests = finish(mixer.mix(sets, wave, values, rule), posed)
    assert [len(request) for request in requests] == [values.numel() // 3]
    assert torch.equal(sets.x, expected.flatten(1))
    assert sets.scores.f[:, 0].tolist() == pytest.approx([-uhv(points) for points in expected])
    assert mixer.best.loss == sets.scores.f.min()
