"""The scene of CrowdNav++ (Liu et al., 2023): people cross a circle. See docs/crowds.md."""

import cmath
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from safely_gym.arrays import Bools
from safely_gym.compiled import inlined, kernel
from safely_gym.envs import noise
from safely_gym.envs.crowds.people import Frames, People, frame_at, robot_position, uniform
from safely_gym.envs.crowds.simulation import CrowdSimulation
from safely_gym.envs.crowds.walking import Manners, walk
from safely_gym.envs.reward import RewardWeights
from safely_gym.envs.state import State
from safely_gym.errors import InputError
from safely_gym.model.orca import direction, length, scaled, shortened
from safely_gym.model.world import World

MAX_PEOPLE = 100  # the circle has no room for more

_ARENA = 6.0  # m: the robot's start and goal lie within this of the origin, on each axis
_SHORTEST_CROSSING = 8.0  # m
_CIRCLE = _ARENA * math.sqrt(2)  # m
_SCATTER = 2.0  # m: a person starts up to this far from the circle, in +x and +y
_CLEARANCE = 0.25  # m round a new person's place or goal
_RADIUS_SPREAD = 0.6  # the smallest person's radius, as a share of the largest's
_TOP_SPEEDS = (0.5, 1.5)  # m/s
_NEIGHBOUR_RANGES = (5.0, 10.0)  # m
_WANTED_SPEED = 1.0  # m/s, under ORCA
_GOAL_PERIOD = 5.0  # s
_GOAL_CHANGE_CHANCE = 0.5
_ATTEMPTS = 200  # at drawing a point with enough room; then the roomiest is kept


class Layout(NamedTuple):
    dt: float
    by_orca: bool
    robot_radius: float
    largest_radius: float  # of a person's body


class Plaza(CrowdSimulation):
    manners = Manners(horizon=5.0, padding=0.16, is_polite=False)

    def __init__(
        self, world: World, weights: RewardWeights, batch: int, options: Mapping[str, Any]
    ) -> None:
        _check_fit(world)
        super().__init__(world, weights, batch, options)
        self._layout = Layout(
            dt=world.dt,
            by_orca=self._walking.by_orca,
            robot_radius=world.robot.radius,
            largest_radius=float(world.obstacles.radius.max(initial=0)) - world.robot.radius,
        )
        self._has_draws = np.zeros(batch, dtype=np.bool_)

    def _open_scenes(self, mask: Bools, draws_start: bool, draws_goal: bool) -> None:
        _open_scenes(self._layout, self.frames, self.state, mask, draws_start, draws_goal)

    def _simulate(self, mask: Bools, first: int, last: int, sees_robot: bool) -> None:
        for ahead in range(first, last + 1):
            _direct(self._layout, self.frames, self.state, mask, ahead)
            walk(self._walking, self.frames, self.state, mask, ahead, sees_robot and ahead == 1)

    def _may_robot_matter(self, mask: Bools) -> Bools:
        _find_draws(self._layout, self.frames, self.state, mask, self._has_draws)
        return self._has_draws


def _check_fit(world: World) -> None:
    if world.walls is not None:
        raise InputError(f"{world.name}: the plaza's people cross an open square, with no walls.")
    if len(world.obstacles) > MAX_PEOPLE:
        raise InputError(
            f"{world.name}: the plaza has room for {MAX_PEOPLE} people, "
            f"not {len(world.obstacles):,}."
        )
    if np.any(world.bounds[:, 0] > -_ARENA) or np.any(world.bounds[:, 1] < _ARENA):
        raise InputError(
            f"{world.name}: bounds must reach from {-_ARENA:g} to {_ARENA:g} on both axes, "
            "where the plaza draws the robot's start and goal."
        )


@kernel
def _open_scenes(
    layout: Layout, frames: Frames, state: State, mask: Bools, draws_start: bool, draws_goal: bool
) -> None:
    for b in range(len(mask)):
        if not mask[b]:
            continue
        _draw_crossing(state, b, draws_start, draws_goal)
        people = frames[b, frame_at(state, b, 0)]
        for i in range(len(people)):
            _draw_person(layout, state, b, people[: i + 1], i, 0, True)


@kernel
def _direct(layout: Layout, frames: Frames, state: State, mask: Bools, ahead: int) -> None:
    """Fill the frame `ahead` steps from now with the one before, and set what people want."""
    for b in range(len(mask)):
        if not mask[b]:
            continue
        step = state.steps[b] + ahead
        people = frames[b, frame_at(state, b, ahead)]
        for i, earlier in enumerate(frames[b, frame_at(state, b, ahead - 1)]):
            people[i] = earlier
        if _do_goals_change(layout, step):
            for i in range(len(people)):
                _maybe_change_goal(layout, state, b, people, i, step, ahead == 1)
        for i, person in enumerate(people):
            if length(person.goal - person.position) < person.radius:
                _draw_person(layout, state, b, people, i, step, ahead == 1)
            offset = person.goal - person.position
            if layout.by_orca:
                person.wanted = shortened(offset, _WANTED_SPEED)
            else:
                person.wanted = scaled(direction(offset), person.top_speed)


@kernel
def _find_draws(
    layout: Layout, frames: Frames, state: State, mask: Bools, has_draws: Bools
) -> None:
    """Where the coming step draws a place or a goal, which must then keep clear of the robot."""
    for b in range(len(mask)):
        step = state.steps[b] + 1
        draws = _do_goals_change(layout, step)
        for person in frames[b, frame_at(state, b, 1)]:
            draws |= person.first_step == step
        has_draws[b] = mask[b] and draws


@inlined
def _do_goals_change(layout: Layout, step: int) -> bool:
    """Whether they do at the instant from which `step` starts."""
    period = max(round(_GOAL_PERIOD / layout.dt), 1)
    return step > 1 and (step - 1) % period == 0


@inlined
def _in_square(bits: np.uint64, low: float, high: float) -> tuple[complex, np.uint64]:
    x, bits = uniform(bits, low, high)
    y, bits = uniform(bits, low, high)
    return complex(x, y), bits


@inlined
def _draw_crossing(state: State, b: int, draws_start: bool, draws_goal: bool) -> None:
    bits = noise.stream(state.key[b], 0, 1, noise.NEXT_EPISODE)
    longest = -1.0
    for _ in range(_ATTEMPTS):
        start, bits = _in_square(bits, -_ARENA, _ARENA)
        goal, bits = _in_square(bits, -_ARENA, _ARENA)
        start = start if draws_start else robot_position(state, b)
        goal = goal if draws_goal else complex(state.goal[b, 0], state.goal[b, 1])
        if length(goal - start) > longest:
            longest = length(goal - start)
            state.robot[b, 0] = start.real
            state.robot[b, 1] = start.imag
            state.goal[b, 0] = goal.real
            state.goal[b, 1] = goal.imag
        if longest >= _SHORTEST_CROSSING:
            return


@inlined
def _draw_person(
    layout: Layout, state: State, b: int, people: People, i: int, step: int, has_robot: bool
) -> None:
    person = people[i]
    bits = noise.stream(state.key[b], step, i, noise.START)
    share, bits = uniform(bits, _RADIUS_SPREAD, 1.0)
    person.radius = share * layout.largest_radius
    person.top_speed, bits = uniform(bits, *_TOP_SPEEDS)
    person.neighbour_range, bits = uniform(bits, *_NEIGHBOUR_RANGES)
    person.position = _near_circle(layout, state, b, people, i, has_robot, bits, 0.0, _SCATTER)
    person.goal = -person.position
    person.velocity = 0j
    person.first_step = step


@inlined
def _maybe_change_goal(
    layout: Layout, state: State, b: int, people: People, i: int, step: int, has_robot: bool
) -> None:
    chance, bits = noise.uniform(noise.stream(state.key[b], step, i, noise.MOTION))
    if chance < _GOAL_CHANGE_CHANCE:
        half = people[i].top_speed / 2
        people[i].goal = _near_circle(layout, state, b, people, i, has_robot, bits, -half, half)


@inlined
def _near_circle(
    layout: Layout,
    state: State,
    b: int,
    people: People,
    i: int,
    has_robot: bool,
    bits: np.uint64,
    low: float,
    high: float,
) -> complex:
    """A point on the circle, plus `low` to `high` on each axis, with room for person i."""
    best = 0j
    most_room = -math.inf
    for _ in range(_ATTEMPTS):
        angle, bits = uniform(bits, 0.0, math.tau)
        scatter, bits = _in_square(bits, low, high)
        point = cmath.rect(_CIRCLE, angle) + scatter
        room = length(point - complex(state.goal[b, 0], state.goal[b, 1])) - layout.robot_radius
        if has_robot:
            room = min(room, length(point - robot_position(state, b)) - layout.robot_radius)
        for j, other in enumerate(people):
            if j != i:
                nearer = min(length(point - other.position), length(point - other.goal))
                room = min(room, nearer - other.radius)
        if room > most_room:
            best = point
            most_room = room
        if room >= people[i].radius + _CLEARANCE:
            break
    return best
