"""The part of the optimal control problem that has no obstacles: the cost and the limits.

    minimise  Σₜ |p[t] − goal|² + Σᵢ effortᵢ uᵢ[t]² − βₜ ⟨target[t] − p[t], (cos θ[t], sin θ[t])⟩

The last term is the paper's heading term. The effort is tiny; it makes the solution unique.
"""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined, kernel
from safely_gym.model.dynamics import Motion, advance
from safely_gym.model.world import World
from safely_gym.planning.rows import FIRM, Records, put_row


class Problem(NamedTuple):
    dimension: int
    heading: int  # its index in the state, or −1
    margin: float  # m: plans aim this far clear of every bound and keep-out set
    effort: Floats  # (m,)
    limits: Floats  # (m + n, 2): of a stage's entries, less the margin; infinite where none
    goal: Floats  # (3,)
    counted: Ints  # (1,): the distance to the goal counts in this many stages, by default all
    look: Floats  # (T, 3): for each stage the heading term's target (x, y) and weight βₜ
    compliance: Floats  # (T,): of the slack that a stage's keep-out constraints share


def make_problem(world: World) -> Problem:
    dynamics, dimension, horizon = world.robot.dynamics, world.dimension, world.safety.horizon
    m = dynamics.control_size
    margin = min(0.005, 0.05 * world.robot.goal_tolerance)
    limits = np.tile([-np.inf, np.inf], (m + dynamics.state_size, 1))
    limits[:m] = dynamics.control_bounds
    limits[m : m + dimension] = world.bounds + np.array([margin, -margin])
    limits[m + dimension :] = -dynamics.speed_limit, dynamics.speed_limit
    return Problem(
        dimension=dimension,
        heading=-1 if dynamics.heading is None else dynamics.heading,
        margin=margin,
        effort=1e-3 / np.ptp(dynamics.control_bounds, axis=1) ** 2,
        limits=limits,
        goal=np.zeros(3),
        counted=np.array([horizon], dtype=np.int64),
        look=np.zeros((horizon, 3)),
        compliance=np.ones(horizon),
    )


@kernel
def aim(problem: Problem, state: Floats, goal: Floats, softness: float) -> None:
    """Set the goal, and make the slacks so stiff that its pull moves them by under the margin.

    Early stages are the stiffest: there an intrusion is the likeliest to be a collision.
    """
    squared, horizon = 0.0, len(problem.compliance)
    for i in range(len(goal)):
        problem.goal[i] = goal[i]
        squared += (goal[i] - state[i]) ** 2
    pull = 4 * horizon * max(math.sqrt(squared), 1.0)
    for t in range(horizon):
        problem.compliance[t] = softness * problem.margin * (t + 1) / horizon / pull


@inlined
def linearise(
    motion: Motion,
    problem: Problem,
    states: Floats,
    controls: Floats,
    gradient: Floats,
    weights: Floats,
    rows: Records,
) -> tuple[int, float, float, float]:
    """Roll out `controls`; fill the cost's gradient and curvature (T, m + n) and the limits' rows.

    Returns the number of rows, the cost, the penalty for broken limits and the largest excess.
    """
    horizon, m = controls.shape
    width = len(problem.limits)
    count, cost, penalty, excess = 0, 0.0, 0.0, 0.0
    for t in range(horizon):
        advance(motion, states[t], controls[t], states[t + 1])
        cost += _stage_cost(problem, t, states[t + 1], controls[t], gradient[t], weights[t])
        for i in range(width):
            if problem.limits[i, 1] == math.inf:
                continue
            value = controls[t, i] if i < m else states[t + 1, i - m]
            for side in range(2):
                sign = 1.0 - 2.0 * side
                gap = sign * (problem.limits[i, side] - value)
                name, compliance = (2 * i + side) * horizon + t, 0.0 if i < m else FIRM
                put_row(rows[count], name, t * width + i, 0, (sign, 0.0, 0.0), gap, compliance)
                count += 1
                if gap > 0:
                    # The rows are firmer than this, which rounding in the gap would make noisy.
                    penalty += 100 * gap * gap / problem.compliance[t]
                    excess = max(excess, gap)
    return count, cost, penalty, excess


@inlined
def _stage_cost(
    problem: Problem, t: int, state: Floats, control: Floats, gradient: Floats, weights: Floats
) -> float:
    m, cost = len(control), 0.0
    for i in range(m):
        cost += problem.effort[i] * control[i] ** 2
        gradient[i], weights[i] = 2 * problem.effort[i] * control[i], 2 * problem.effort[i]
    for i in range(len(state)):
        is_counted = i < problem.dimension and t < problem.counted[0]
        offset = state[i] - problem.goal[i] if is_counted else 0.0
        cost += offset * offset
        gradient[m + i], weights[m + i] = 2 * offset, 2.0 if i < problem.dimension else 0.0
    weight = problem.look[t, 2]
    if weight > 0:
        x, y = problem.look[t, 0] - state[0], problem.look[t, 1] - state[1]
        cos, sin = math.cos(state[problem.heading]), math.sin(state[problem.heading])
        ahead, aside = x * cos + y * sin, y * cos - x * sin
        cost -= weight * ahead
        gradient[m] += weight * cos
        gradient[m + 1] += weight * sin
        gradient[m + problem.heading] -= weight * aside
        weights[m + problem.heading] += weight * max(ahead, abs(aside))
    return cost
