"""An integrator's quickest way to the goal: a warm start for its first plan."""

import math

from safely_gym.arrays import Floats
from safely_gym.compiled import kernel
from safely_gym.planning.problem import Problem
from safely_gym.planning.rows import Records


@kernel
def fill_flat_out(
    problem: Problem, dt: float, state: Floats, controls: Floats, duals: Records
) -> int:
    """Fill in the controls (T, m), and a dual for each one at its limit. Returns how many are.

    Each axis goes by itself. A double integrator turns to braking when that just stops it in time.
    """
    (horizon, m), count = controls.shape, 0
    has_speed = len(state) > m
    for i in range(m):
        low, high = problem.limits[i, 0], problem.limits[i, 1]
        way, speed = problem.goal[i] - state[i], state[m + i] if has_speed else 0.0
        for t in range(horizon):
            wanted = way / dt
            if has_speed:
                left, brake = way - dt * speed / 2, abs(low if way > 0 else high)
                lag = brake * dt / 2
                stoppable = math.sqrt(lag**2 + 2 * brake * abs(left)) - lag
                fastest = min(stoppable, problem.limits[2 * m + i, 1])
                wanted = (math.copysign(fastest, left) - speed) / dt
            controls[t, i] = min(max(wanted, low), high)
            if has_speed:
                way -= dt * (speed + dt * controls[t, i] / 2)
                speed += dt * controls[t, i]
            else:
                way -= dt * controls[t, i]
            if wanted != controls[t, i] or abs(wanted) > 0.99 * min(-low, high):
                duals[count].name = (2 * i + (wanted > 0)) * horizon + t
                duals[count].value = 1.0
                count += 1
    return count
