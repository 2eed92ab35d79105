from dataclasses import replace

import numpy as np
import pytest

from safely_gym import Beliefs, SafelyPlusPlanner, load_world
from safely_gym.model.walls.geometry import Walls

DOOR = Walls([[10, 0, 10, 6.4], [10, 7.6, 10, 14]])


def speeds_by_place(occlusion):
    """Driving straight through a door at x = 10, with nobody known."""
    world = load_world("Indoor", occlusion=occlusion)
    planner, o = SafelyPlusPlanner(world), world.obstacles
    planner.set_walls(DOOR)
    nobody = Beliefs(o.start, o.initial_covariance, o.drift, o.noise, np.zeros(len(o)))
    states = [replace(world.robot, start=[4, 7, 0]).start]
    while states[-1][0] < 14 and len(states) < 100:
        states.append(planner.plan(states[-1], nobody, [18, 7]).states[1])
    x, speed = np.array(states)[:, [0, 3]].T
    return np.interp([6, 9.7, 13], x, speed)


def test_it_slows_for_a_door_that_hides_people_and_for_nothing_else():
    before, at_the_door, after = speeds_by_place(occlusion=True)
    assert (before, after) == pytest.approx((1, 1), abs=0.02)
    assert 0.2 < at_the_door < 0.6
    assert speeds_by_place(occlusion=False) == pytest.approx([1, 1, 1], abs=0.02)
