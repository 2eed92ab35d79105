"""With a camera: turning to look at an obstacle when that pays."""

import math
from statistics import NormalDist

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning.forecast import Forecast
from safely_gym.planning.plus.options import X
from safely_gym.planning.plus.pins import PIN
from safely_gym.planning.plus.routes import Router
from safely_gym.planning.sqp import Trajectory

_READINGS = 3  # about how many measurements one look gives
_AIM = 0.6  # of the half angle: how near the camera's axis a look brings the obstacle


class Looker:
    """Turns the camera to an obstacle if the room that this would make is worth the delay."""

    def __init__(self, world: World) -> None:
        self._world = world
        dynamics, heading = world.robot.dynamics, world.robot.dynamics.heading
        assert heading is not None
        self._heading = heading
        # The most that the heading can change in 1 … T steps, under a constant extreme control.
        holds = [np.tile(end, (world.safety.horizon, 1)) for end in dynamics.control_bounds.T]
        rolled = [dynamics.roll_out(world.robot.start, hold)[0][:, heading] for hold in holds]
        self._turns = np.max([np.abs(np.unwrap(angles) - angles[0])[1:] for angles in rolled], 0)
        self.reset()

    def reset(self) -> None:
        self._misses = np.zeros(len(self._world.obstacles))
        self._awaited: tuple[int, float] | None = None

    def consider(
        self, router: Router, beliefs: Beliefs, routes: list[Trajectory], values: Floats
    ) -> tuple[Trajectory, int]:
        """The route to take, and the obstacle that it brings into view at once, or −1."""
        self._count_misses(beliefs)
        forecast, best = router.forecast, routes[0]
        duals = [router.duals(route)[forecast.obstacle] for route in routes[:2]]
        hopes = values * np.any(duals, axis=(0, 2)) * 0.7 ** self._misses[forecast.obstacle]
        if not hopes.any() or not router.has_time:
            return best, -1
        k = int(hopes.argmax())
        stage, bearing, chance = self._first_sight(forecast, k, best.states)
        if chance == 0:
            return best, -1
        aim = _AIM * self._world.sensor.field_of_view / 2
        off_axis = math.remainder(best.states[stage + 1, self._heading] - bearing, math.tau)
        if abs(off_axis) > aim:
            worth = X.lg * chance * self._gain(router, routes, [table[k] for table in duals], k)
            if worth <= 0:
                return best, -1
            pin = np.array([(stage, self._heading, 0.0, bearing, aim)], dtype=PIN)
            turned = router.optimise(best, pin=pin, ceiling=best.merit + worth)
            allowed = max(
                self._world.safety.risk, 1.5 * best.risk * (best.risk > self._world.safety.risk)
            )
            if turned.merit >= best.merit + worth or turned.risk > allowed:
                return best, -1
            best = turned
        if stage > 0:
            return best, -1
        index = int(forecast.obstacle[k])
        self._awaited = index, float(np.trace(beliefs.covariance[index]))
        return best, index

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

    def _first_sight(self, forecast: Forecast, k: int, states: Floats) -> tuple[int, float, float]:
        """The first stage at which the camera can face it, the bearing then, and the chance."""
        sensor, dimension = self._world.sensor, self._world.dimension
        half, misses = sensor.field_of_view / 2, round(self._misses[forecast.obstacle[k]])
        for stage, turn in enumerate(self._turns[: (len(self._turns) + 1) // 2]):
            offset = forecast.mean[k, stage + 1, :dimension] - states[stage + 1, :dimension]
            distance = math.hypot(*offset)
            spread = math.sqrt(forecast.covariance[k, stage + 1, :2].mean()) / (distance + 1e-9)
            # After misses, search to one side and then to the other.
            aside = (0, 1, 1, -1, -1)[misses % 5] * min(spread, 1.5 * half) * (1 + misses // 5)
            bearing = math.atan2(offset[1], offset[0]) + aside
            needed = abs(math.remainder(bearing - states[0, self._heading], math.tau))
            if needed <= 0.95 * turn + _AIM * half and distance <= sensor.range:
                chance = 2 * NormalDist().cdf(half / (spread + 1e-9)) - 1
                return stage, bearing, chance * 0.7**misses
        return 0, 0.0, 0.0

    def _gain(self, router: Router, routes: list[Trajectory], duals: list[Floats], k: int) -> float:
        """The most that a look at obstacle k could take off the best merit: λ δ, by the lemma."""
        forecast, informed = router.forecast, router.informed(_READINGS)
        variances = np.array([forecast.covariance[k, 1:, :3], informed[k, 1:, :3]]).sum(axis=2)
        now, after = router.level * np.sqrt(variances / self._world.dimension)
        hoped = [
            route.merit - own @ (now - after) for route, own in zip(routes, duals, strict=False)
        ]
        return routes[0].merit - max(min(hoped), 0.0)
