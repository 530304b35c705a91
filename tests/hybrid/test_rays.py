import numpy as np
import pytest

from torchgomea.hybrid.front.rays import Frame, Rays

LINE = np.array([[0.0, 4.0], [1.0, 3.0], [4.0, 0.0]])


def settled(front):
    frame = Frame()
    for work in (1, 2, 4):
        frame.follow(front, np.ones(2), work)
    return frame


def test_a_length_is_where_a_point_begins_to_dominate_the_ray():
    rays = Rays(np.array([-1.0, 0.0]), np.array([[1.0, 1.0], [1.0, 0.5]]))
    assert rays.lengths(LINE).tolist() == [[4, 3, 5], [8, 6, 5]]


def test_on_a_straight_front_the_crossing_lies_on_the_ray():
    rays = Rays(np.zeros(2), np.random.default_rng(0).uniform(0.05, 1, (50, 2)))
    near, far, share = rays.crossings(LINE)
    assert (abs(near - far) == 1).all()
    lengths = (LINE[near] + share[:, None] * (LINE[far] - LINE[near])) / rays.directions
    np.testing.assert_allclose(lengths[:, 0], lengths[:, 1])


def test_a_ray_beyond_an_end_crosses_nothing():
    near, far, share = Rays(np.array([-9.0, -1.0]), np.array([[0.01, 1.0]])).crossings(LINE)
    assert near == far == 0
    assert not 0 < share < 1


def test_filling_a_gap_or_moving_on_gains_in_any_units():
    def gain(after, units=1):
        return settled(LINE * units).gain(LINE * units, after * units, np.random.default_rng(0))

    filled = np.concatenate([LINE, [[2.5, 1.5]]])
    assert gain(LINE - 2) > gain(filled) > gain(LINE) == gain(LINE[:2]) == 0
    assert gain(filled, np.array([1e-6, 1e4])) == pytest.approx(gain(filled))


def test_rays_start_farther_below_a_front_that_moves():
    frame, random = settled(LINE), np.random.default_rng(0)
    assert (frame.rays(LINE, 4, random).origin > -1).all()
    assert (frame.rays(LINE - 100, 4, random).origin < -200).all()
