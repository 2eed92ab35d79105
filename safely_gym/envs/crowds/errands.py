"""What people in a building want: to walk to a place, pause there, and go on to another."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from safely_gym.compiled import inlined, kernel
from safely_gym.envs import noise
from safely_gym.envs.crowds.people import Frames, Person, frame_at, robot_position, uniform
from safely_gym.envs.crowds.walking import Walking, walk_one_step
from safely_gym.envs.state import State
from safely_gym.model.orca import direction, dot, scaled, shortened
from safely_gym.model.walls.ways import Graph, Ways, way_from

_ARRIVAL = 0.6  # m from a place
_PAUSE = (1.0, 6.0)  # s
_ACCELERATION = 2.0  # m/s², with which people start, stop and turn when nobody is in their way
_HELD_UP = 0.2  # of a person's speed: to gain less along their way is to be held up
_PATIENCE = 2.0  # s of that, after which they back off and go elsewhere. This clears a door.
_RETREAT_TIME = (1.0, 3.0)  # s
_RETREAT_SPEED = 0.5  # m/s
_RETREAT_SPREAD = 1.0  # rad to either side of straight back
_KEEP_RIGHT = cmath.rect(1.0, -0.15)  # a turn that lets two who meet head-on pass


class Errands(NamedTuple):
    graph: Graph
    ways: Ways  # to each of Q places, with a first axis of Q on each array
    walking: Walking


@kernel
def run_errands(
    errands: Errands, frames: Frames, state: State, b: int, first: int, last: int, sees_robot: bool
) -> None:
    """Fill episode b's frames from `first` to `last` steps ahead. Only frame 1 has the robot."""
    walking = errands.walking
    for ahead in range(first, last + 1):
        people = frames[b, frame_at(state, b, ahead)]
        for i, earlier in enumerate(frames[b, frame_at(state, b, ahead - 1)]):
            people[i] = earlier
            bits = noise.stream(state.key[b], state.steps[b] + ahead, i, noise.MOTION)
            change = _wanted_velocity(errands, people[i], bits) - earlier.velocity
            people[i].wanted = earlier.velocity + shortened(change, _ACCELERATION * walking.dt)
        has_robot = sees_robot and ahead == 1
        walk_one_step(walking, people, has_robot, robot_position(state, b), b)


@inlined
def _wanted_velocity(errands: Errands, person: Person, bits: np.uint64) -> complex:
    dt = errands.walking.dt
    if person.pause > 0:
        person.pause -= dt
        return person.retreat
    every = errands.ways
    place = person.place
    ways = Ways(every.ends[place], every.costs[place], every.lengths[place], every.following[place])
    along, left = way_from(errands.graph, ways, person.position.real, person.position.imag, 0.0)
    heading = complex(along[0], along[1])
    if dot(person.velocity, heading) < _HELD_UP * person.top_speed:
        person.held_up += dt
    else:
        person.held_up = max(person.held_up - dt, 0.0)
    if left < _ARRIVAL:
        person.pause, bits = uniform(bits, *_PAUSE)
        person.retreat = 0j
    elif person.held_up > _PATIENCE:
        person.pause, bits = uniform(bits, *_RETREAT_TIME)
        angle, bits = uniform(bits, -_RETREAT_SPREAD, _RETREAT_SPREAD)
        if left == math.inf:  # pushed into a nook that no way leads from, so any direction will do
            angle, bits = uniform(bits, 0.0, math.tau)
        person.retreat = -direction(heading) * cmath.rect(_RETREAT_SPEED, angle)
    if person.pause > 0:
        others, bits = uniform(bits, 1.0, len(every.ends))
        person.place = (place + int(others)) % len(every.ends)
        person.held_up = 0.0
    return scaled(heading * _KEEP_RIGHT, person.top_speed)
