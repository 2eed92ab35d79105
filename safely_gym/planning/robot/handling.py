"""How fast a robot goes and how it turns, found by holding each of a few controls."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.dynamics import Dynamics
from safely_gym.model.world import World
from safely_gym.planning.parts import typical_length

_TRIAL_STEPS = 600
_RUN_UP = 8.0  # typical lengths: a robot with no top speed cruises at what it gains in these


@dataclass(frozen=True, eq=False)
class Handling:
    """A robot's abilities. Speeds are in m/s.

    A robot is *steered* if it goes where an entry of its state points. That entry need not be the
    heading that the world declares for a camera.
    """

    cruising_speed: float
    has_top_speed: bool  # otherwise it could go faster than it cruises
    cruising_state: Floats  # (n,): a state at that speed
    can_rest: bool  # some held control leaves it standing
    heading: int = -1  # the entry that steers it, or −1
    heading_sense: float = 1.0  # forwards is the direction sense · entry + offset
    heading_offset: float = 0.0
    reversing_speed: float = 0.0
    least_speed: float = 0.0  # in its tightest turns
    turning_radius: float = 0.0  # m, of those; 0 if it can as good as turn on the spot
    half_turn_steps: int = 0  # that it takes to face the other way
    turns: tuple[Floats, ...] = ()  # the controls (m,) to hold for those turns, left and right

    def facing(self, state: Floats) -> float:
        """The direction of forwards in `state`, in rad; 0 for a robot that is not steered."""
        if self.heading < 0:
            return 0.0
        return self.heading_sense * float(state[self.heading]) + self.heading_offset


class _Trial(NamedTuple):
    control: Floats
    states: Floats  # (steps + 1, n), up to the first that is not finite
    strides: Floats  # (steps,): the length of each step


class _Turn(NamedTuple):
    control: Floats
    radius: float
    stride: float
    steps: int  # for half a turn from the start


def control_primitives(dynamics: Dynamics) -> Floats:
    """(P, m): each control low, at rest or high. A steered robot gets gentler turns too."""
    bounds = dynamics.control_bounds
    choices = []
    for still, (low, high) in zip(dynamics.resting_command, bounds, strict=True):
        steers = not dynamics.is_linear and len(bounds) <= 2 and low < 0 < high
        gentle = [0.35 * low, 0.35 * high] if steers else []
        choices.append(np.unique([low, still, high, *gentle]))
    if len(bounds) <= 3:
        return np.array(list(itertools.product(*choices)))
    generator = np.random.default_rng(0)  # too many combinations: a fixed sample of them
    sample = np.column_stack([generator.choice(values, 26) for values in choices])
    return np.vstack([dynamics.resting_command, sample])


def measure_handling(world: World) -> Handling:
    """Try the world's robot from its start."""
    dynamics = world.robot.dynamics
    with np.errstate(all="ignore"):  # a user's model may overflow far from where it is meant for
        trials = [_hold(world, world.robot.start, each) for each in control_primitives(dynamics)]
        trials = [trial for trial in trials if len(trial.strides)]
        if not trials:
            return Handling(typical_length(world) / world.dt, True, world.robot.start, False)
        cruises = [_cruise(world, trial) for trial in trials]
        stride, has_top_speed, state = max(cruises, key=lambda cruise: cruise[0])
        stride = max(stride, 1e-9 * typical_length(world))
        can_rest = dynamics.is_linear or min(each.strides[-1] for each in trials) < 1e-3 * stride
        unsteered = Handling(stride / world.dt, has_top_speed, state, bool(can_rest))
        steering = None if dynamics.is_linear else _steering_entry(world, trials)
        if steering is None:
            return unsteered
        entry, sense = steering
        offset, reversing_speed = _gears(world, trials, entry, sense)
        steered = replace(
            unsteered,
            heading=entry,
            heading_sense=sense,
            heading_offset=offset,
            reversing_speed=reversing_speed,
        )
        return _with_turns(world, trials, steered)


def _hold(world: World, start: Floats, control: Floats, steps: int = _TRIAL_STEPS) -> _Trial:
    states, _ = world.robot.dynamics.roll_out(start, np.tile(control, (steps, 1)))
    is_finite = np.logical_and.accumulate(np.abs(states).max(axis=1) < 1e100)
    states = states[is_finite]
    strides = np.linalg.norm(np.diff(states[:, : world.dimension], axis=0), axis=1)
    return _Trial(control, states, strides)


def _cruise(world: World, trial: _Trial) -> tuple[float, bool, Floats]:
    """The stride that a trial settles at, whether it does settle, and a state with that stride."""
    positions = trial.states[1:, : world.dimension]
    farthest = np.maximum.accumulate(np.abs(positions - trial.states[0, : world.dimension]).max(1))
    half_the_world = np.ptp(world.bounds, axis=1).max() / 2
    strides = trial.strides
    settled = int(np.argmax(strides >= 0.98 * strides.max()))
    has_settled = settled < 0.9 * len(strides) and farthest[max(settled - 2, 0)] <= half_the_world
    if has_settled:
        step = min(settled + 1, len(strides) - 1)
    else:
        # Along the path too, since a trial that circles gets nowhere.
        run_up = np.maximum(farthest, np.cumsum(strides) / 2)
        step = int(np.searchsorted(run_up, _RUN_UP * typical_length(world)))
        step = max(step, world.safety.horizon - 1)
        step = min(step, int(np.searchsorted(farthest, half_the_world)), len(strides) - 1)
    return float(strides[step]), bool(has_settled), trial.states[step + 1]


def _steering_entry(world: World, trials: list[_Trial]) -> tuple[int, float] | None:
    """The entry of the state that turns the robot's whole path if changed, and its sense."""
    if world.dimension != 2:
        return None
    # From rest where it can be, since a velocity in the state would not turn with the heading.
    start = min(trials, key=lambda trial: (trial.strides[-1], np.abs(trial.control).sum())).states[
        -1
    ]
    control = max(trials, key=lambda trial: trial.strides[:50].sum()).control
    steps = world.robot.dynamics.delay_steps + 4

    def move(state: Floats) -> complex:
        x, y = _hold(world, state, control, steps).states[-1, :2] - state[:2]
        return complex(x, y)

    plain = move(start)
    for entry in range(2, world.robot.dynamics.body_size):
        turned = start.copy()
        turned[entry] += 2.0
        for sense in (1.0, -1.0):
            if abs(move(turned) - plain * np.exp(2j * sense)) < 0.05 * abs(plain):
                return entry, sense
    return None


def _gears(world: World, trials: list[_Trial], entry: int, sense: float) -> tuple[float, float]:
    """The heading's offset from forwards, and the speed in reverse, from the straight trials."""
    velocities = []  # in the frame of the heading entry
    for trial in trials:
        if len(trial.states) > 2 and abs(trial.states[-1, entry] - trial.states[-2, entry]) < 1e-9:
            x, y = (trial.states[-1, :2] - trial.states[-2, :2]) / world.dt
            velocities.append(complex(x, y) * np.exp(-1j * sense * trial.states[-1, entry]))
    moving = [velocity for velocity in velocities if abs(velocity) > 0]
    if not moving:
        return 0.0, 0.0
    ahead = [velocity for velocity in moving if abs(np.angle(velocity)) < 0.1]
    fastest = max(moving, key=abs)
    forwards = max(ahead, key=abs, default=0j)
    forwards = forwards if abs(forwards) > 0.1 * abs(fastest) else fastest
    offset = float(np.angle(forwards))
    backwards = max(-(velocity * np.exp(-1j * offset)).real for velocity in moving)
    return offset, float(backwards) if backwards > 0.01 * abs(forwards) else 0.0


def _with_turns(world: World, trials: list[_Trial], handling: Handling) -> Handling:
    """`handling` with what the worse of the two sides allows in a turn."""
    tightest = []
    half_turn_steps = 0
    for side in (1.0, -1.0):
        found = (_turn(trial, handling.heading, side * handling.heading_sense) for trial in trials)
        turns = [turn for turn in found if turn]
        if not turns:
            continue
        least = min(turn.radius for turn in turns) + 1e-6 * typical_length(world)
        tight = [turn for turn in turns if turn.radius <= 1.02 * least]
        # Of equally tight turns, the slowest along the way, and then the quickest to come round.
        tightest.append(min(tight, key=lambda turn: (round(turn.stride / least, 3), turn.steps)))
        half_turn_steps = max(half_turn_steps, min(turn.steps for turn in turns))
    radius = max((turn.radius for turn in tightest), default=0.0)
    return replace(
        handling,
        least_speed=max((turn.stride for turn in tightest), default=0.0) / world.dt,
        turning_radius=0.0 if radius < 0.25 * world.robot.goal_tolerance else radius,
        half_turn_steps=half_turn_steps,
        turns=tuple(turn.control for turn in tightest),
    )


def _turn(trial: _Trial, entry: int, sign: float) -> _Turn | None:
    """The turn that a trial settles into, if it makes `sign` times the state's `entry` grow."""
    angles = sign * np.unwrap(trial.states[:, entry])
    angles -= angles[0]
    # After a whole turn, or else at the end, the start's transient has died away.
    end = int(np.argmax(angles >= min(math.tau, angles.max())))
    if angles[end] <= 0.05:
        return None
    stride = float(trial.strides[end - 1])
    radius = stride / max(float(angles[end] - angles[end - 1]), 1e-12)
    if angles[end] >= math.pi:
        return _Turn(trial.control, radius, stride, int(np.argmax(angles >= math.pi)))
    return _Turn(trial.control, radius, stride, math.ceil(end * math.pi / angles[end]))
