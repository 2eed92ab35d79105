"""With a camera: turning to look at an obstacle when that pays."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning.forecast import Forecast
from safely_gym.planning.planner import resting_controls
from safely_gym.planning.plus.optimiser import Optimiser
from safely_gym.planning.plus.pins import PIN
from safely_gym.planning.sqp import Guess, Trajectory

_AIM = 0.6  # of the half angle: how near the camera's axis a look brings the obstacle
_TRUST = 2.0  # a look still helps beyond the horizon, which the gain leaves out
_HOPE_AFTER_MISS = 0.7
_SLIGHT_TURN = 0.4  # rad: this much can be bent into the route; more starts from a stop


class _Sight(NamedTuple):
    stage: int  # the first at which the camera can face the obstacle
    bearing: float
    chance: float  # of finding it there


class Looker:
    """Turns the camera to an obstacle if the room that this would make is worth the delay."""

    def __init__(self, world: World, heading: int) -> None:
        self._world, self._heading = world, heading
        self._aim = _AIM * world.sensor.field_of_view / 2
        self._rest = resting_controls(world)
        self._turns = {side: self._quickest_turn(side) for side in (-1.0, 1.0)}
        self.reset()

    def _quickest_turn(self, side: float) -> tuple[Floats, Floats]:
        """The constant control that turns most to one side, and its angles after 1 … T steps."""
        robot, rest = self._world.robot, self._rest
        steered = robot.dynamics.control_bounds[:4]  # 3⁴ combinations at most
        choices = [(still, *ends) for still, ends in zip(rest[0], steered, strict=False)]
        turns = []
        for first in itertools.product(*choices):  # rest comes first, and wins ties
            control = np.concatenate([first, rest[0, len(first) :]])
            states, _ = robot.dynamics.roll_out(robot.start, np.tile(control, (len(rest), 1)))
            angles = np.unwrap(states[:, self._heading])
            turns.append((control, side * (angles[1:] - angles[0])))
        return max(turns, key=lambda turn: turn[1][-1])

    def reset(self) -> None:
        self._misses = np.zeros(len(self._world.obstacles))
        self._awaited: tuple[int, float] | None = None

    def consider(
        self,
        optimiser: Optimiser,
        beliefs: Beliefs,
        routes: list[Trajectory],
        direct: Trajectory,
        values: Floats,
    ) -> tuple[Trajectory, int]:
        """The route to take, and the obstacle that it brings into view at once, or −1."""
        self._count_misses(beliefs)
        forecast, best = optimiser.forecast, routes[0]
        duals = np.array([optimiser.duals(route)[forecast.obstacle] for route in routes[:2]])
        hopes = (
            values * duals.any(axis=(0, 2)) * _HOPE_AFTER_MISS ** self._misses[forecast.obstacle]
        )
        if not hopes.any() or not optimiser.has_time:
            return best, -1
        k = int(hopes.argmax())
        if (sight := self._first_sight(forecast, k, best.states)) is None:
            return best, -1
        if abs(self._turn_to(sight.bearing, best.states[sight.stage + 1])) > self._aim:
            # However much room a measurement makes, no route beats the direct one.
            gain = min(self._gain(optimiser, routes, duals[:, k], k), best.cost - direct.cost)
            worth = (
                _TRUST * sight.chance * gain if best.risk <= self._world.safety.risk else math.inf
            )
            if worth <= 0 or (turned := self._turned(optimiser, best, sight, worth)) is None:
                return best, -1
            best = turned
        if sight.stage > 0:
            return best, -1
        index = int(forecast.obstacle[k])
        self._awaited = index, float(np.trace(beliefs.covariance[index]))
        return best, index

    def _turn_to(self, bearing: float, state: Floats) -> float:
        return math.remainder(bearing - state[self._heading], math.tau)

    def _count_misses(self, beliefs: Beliefs) -> None:
        """An obstacle that was looked for and not found is not where the belief has it."""
        self._misses *= 1 - 1 / (4 * self._world.safety.horizon)
        if self._awaited is not None:
            index, variance = self._awaited
            noise_input = self._world.obstacles.noise_input[index]
            growth = np.trace(noise_input @ beliefs.noise[index] @ noise_input.T)
            missed = np.trace(beliefs.covariance[index]) >= variance + 0.999 * growth
            self._misses[index] = self._misses[index] + 1 if missed else 0
        self._awaited = None

    def _first_sight(self, forecast: Forecast, k: int, states: Floats) -> _Sight | None:
        sensor, dimension = self._world.sensor, self._world.dimension
        half, misses = sensor.field_of_view / 2, round(self._misses[forecast.obstacle[k]])
        offset = forecast.mean[k, 1, :dimension] - states[1, :dimension]
        distance, variances = math.hypot(*offset), forecast.covariance[k, 1]
        spread = math.sqrt((variances[0] + variances[1]) / 2) / (distance + 1e-9) + 1e-9
        # After misses, search to one side and then to the other.
        aside = (0, 1, 1, -1, -1)[misses % 5] * min(spread, 1.5 * half) * (1 + misses // 5)
        bearing = math.atan2(offset[1], offset[0]) + aside
        turn = self._turn_to(bearing, states[0])
        enough = 0.95 * self._turns[math.copysign(1, turn)][1] + self._aim >= abs(turn)
        if distance > sensor.range or not enough.any():
            return None
        chance = math.erf(half / spread / math.sqrt(2)) * _HOPE_AFTER_MISS**misses
        return _Sight(int(enough.argmax()), bearing, chance)

    def _gain(self, optimiser: Optimiser, routes: list[Trajectory], duals: Floats, k: int) -> float:
        """The most that a look at obstacle k could take off the best merit: λ δ, by the lemma."""
        both = np.array([optimiser.constraints.forecast.covariance[k], optimiser.informed[k]])
        now, after = np.sqrt(both[:, 1:, :3].sum(axis=2) / self._world.dimension)
        relief = duals @ (optimiser.levels[1:] * (now - after))
        hoped = min(route.merit - freed for route, freed in zip(routes, relief, strict=False))
        return routes[0].merit - hoped

    def _turned(
        self, optimiser: Optimiser, best: Trajectory, sight: _Sight, worth: float
    ) -> Trajectory | None:
        """The best route that takes the look, if it is as safe and costs less than `worth` more."""
        turn = self._turn_to(sight.bearing, best.states[0])
        control, angles = self._turns[math.copysign(1, turn)]
        # The turn must start now, or each new plan would put it off by another step.
        stages = {0: max(abs(turn) - 0.9 * angles[0], self._aim), sight.stage: self._aim}
        pin = np.array([(t, self._heading, 0.0, sight.bearing, w) for t, w in stages.items()], PIN)
        guess, arrival = Guess(best.controls, best.duals), best.arrival
        if (
            abs(self._turn_to(sight.bearing, best.states[sight.stage + 1]))
            > self._aim + _SLIGHT_TURN
        ):
            guess, arrival = Guess(self._rest.copy()), -1
            guess.controls[: sight.stage + 1] = control
        turned = optimiser.optimise(guess, arrival, pin=pin, ceiling=2 * (best.merit + worth))
        if abs(self._turn_to(sight.bearing, turned.states[sight.stage + 1])) > self._aim / _AIM:
            return None
        allowed = self._world.safety.risk
        if best.risk > allowed:  # looking may be the only way to be safe again
            return turned if turned.risk <= 1.5 * best.risk else None
        return turned if turned.risk <= allowed and turned.cost < best.cost + worth else None
