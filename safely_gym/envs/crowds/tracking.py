"""Whom the robot knows of: the slots' comings and goings, and intrusions.

Person i always has slot i. The step's own kernel tests only present slots for contact, so
`prepare_step` marks everyone present, and `settle` empties the slots of the untracked again.
"""

import math
from typing import NamedTuple

from safely_gym.arrays import Bools, Floats, Ints
from safely_gym.compiled import inlined, kernel
from safely_gym.envs import noise
from safely_gym.envs.crowds.people import Frames, Person, frame_at, robot_position
from safely_gym.envs.intrusion import INTRUSION_DISTANCE, STEPS_AHEAD
from safely_gym.envs.state import Rules, State
from safely_gym.model.dynamics import advance
from safely_gym.model.orca import length, scaled


class Tracking(NamedTuple):
    reach: float  # m from the robot's surface to a person's
    robot_radius: float
    announcement: Floats  # (4, 4): a newcomer's covariance
    was_tracked: Bools  # (B, N): before the step
    unseen: Bools  # (B, N): hidden from the sensor, in a world with occlusion
    last_seen: Ints  # (B, N): the last step at which each was in sight
    memory: int  # steps for which someone out of sight stays present
    intruding: Bools  # (B,)
    next_robot: Floats  # (n,): scratch


@inlined
def _is_in_range(tracking: Tracking, person: Person, robot: complex) -> bool:
    return length(person.position - robot) <= tracking.reach + tracking.robot_radius + person.radius


@inlined
def _write_state(position: complex, velocity: complex, out: Floats) -> None:
    out[0] = position.real
    out[1] = position.imag
    out[2] = velocity.real
    out[3] = velocity.imag


@kernel
def place_everyone(tracking: Tracking, frames: Frames, state: State, mask: Bools) -> None:
    """After a reset: put everyone in their slot, as a step would have left them."""
    for b in range(len(mask)):
        if not mask[b]:
            continue
        for o, person in enumerate(frames[b, frame_at(state, b, 0)]):
            _write_state(person.position, person.velocity, state.truth[b, o])
            state.radius[b, o] = person.radius + tracking.robot_radius
            state.present[b, o] = 1.0
            tracking.was_tracked[b, o] = False


@kernel
def prepare_step(
    rules: Rules,
    tracking: Tracking,
    frames: Frames,
    state: State,
    controls: Floats,
    sensors: Ints,
    mask: Bools,
) -> None:
    """Set everyone's way through the coming step, and idle the sensors that will find nobody."""
    for b in range(len(mask)):
        if not mask[b]:
            continue
        people = frames[b, frame_at(state, b, 1)]
        for o, person in enumerate(people):
            # This is not the old frame's position if the person has only just replaced another.
            before = person.position - scaled(person.velocity, rules.motion.dt)
            _write_state(before, person.velocity, state.truth[b, o])
            _write_state(person.position, person.velocity, state.upcoming[b, o])
            state.radius[b, o] = person.radius + tracking.robot_radius
            tracking.was_tracked[b, o] = state.present[b, o] > 0
            state.present[b, o] = 1.0
        advance(rules.motion, state.robot[b], controls[b], tracking.next_robot)
        robot = complex(tracking.next_robot[0], tracking.next_robot[1])
        for k, o in enumerate(sensors[b]):
            if o == len(people):
                continue
            stays = tracking.was_tracked[b, o] and people[o].first_step <= state.steps[b]
            if not (stays and _is_in_range(tracking, people[o], robot)):
                sensors[b, k] = len(people)


@kernel
def settle(tracking: Tracking, frames: Frames, state: State, mask: Bools) -> None:
    """After a step or a reset: announce newcomers, empty the others' slots, and find intrusions."""
    for b in range(len(mask)):
        if not mask[b]:
            continue
        robot = robot_position(state, b)
        tracking.intruding[b] = False
        for o, person in enumerate(frames[b, frame_at(state, b, 0)]):
            in_range = _is_in_range(tracking, person, robot)
            in_sight = in_range and not tracking.unseen[b, o]
            if in_sight:
                tracking.last_seen[b, o] = state.steps[b]
            was_tracked = tracking.was_tracked[b, o]
            is_recent = state.steps[b] - tracking.last_seen[b, o] <= tracking.memory
            is_known = in_sight or (was_tracked and is_recent)
            # The slot rests for a step between two people, so that an agent can tell them apart.
            if not is_known or (was_tracked and person.first_step == state.steps[b]):
                _start_belief(tracking, state, b, o, 0j, 0.0)
            elif not was_tracked:
                announced = person.position + _announcement_error(tracking, state, b, o)
                _start_belief(tracking, state, b, o, announced, 1.0)
            if in_range and _will_come_near(frames, state, b, o, robot):
                tracking.intruding[b] = True


@inlined
def _announcement_error(tracking: Tracking, state: State, b: int, o: int) -> complex:
    # Nobody is measured in the step that announces them, so this stream is free.
    bits = noise.stream(state.key[b], state.steps[b], o, noise.MEASUREMENT)
    x, bits = noise.normal(bits)
    y, bits = noise.normal(bits)
    return scaled(complex(x, y), math.sqrt(tracking.announcement[0, 0]))


@inlined
def _start_belief(
    tracking: Tracking, state: State, b: int, o: int, position: complex, present: float
) -> None:
    """Announce someone by position if `present` is 1, or clear the slot if it is 0."""
    state.present[b, o] = present
    _write_state(position, 0j, state.mean[b, o])
    for i in range(4):
        for j in range(4):
            state.covariance[b, o, i, j] = present * tracking.announcement[i, j]


@inlined
def _will_come_near(frames: Frames, state: State, b: int, o: int, robot: complex) -> bool:
    for ahead in range(1, STEPS_AHEAD + 1):
        later = frames[b, frame_at(state, b, ahead), o]
        if later.first_step > state.steps[b]:
            return False  # someone else has the slot by then
        if length(later.position - robot) < INTRUSION_DISTANCE:
            return True
    return False
