"""The paper's keep-out ellipsoids (Proposition 1), and the half-spaces that touch them."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Bools, Floats
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.world import World
from safely_gym.planning import vectors
from safely_gym.planning.constraints.keep_out import KeepOutTerm
from safely_gym.planning.forecast.modes import Modes, inflation_of, offset_at
from safely_gym.planning.forecast.prediction import Forecast
from safely_gym.planning.parts import Step
from safely_gym.planning.plan import KeepOuts
from safely_gym.planning.reference.ellipsoids import ellipsoids_on_demand, risk_per_constraint
from safely_gym.planning.solver.program import Program, add_keep_out
from safely_gym.planning.vectors import Matrix, Vector, minus, norm, unit, width


class _Sets(NamedTuple):
    risk: float  # for one obstacle at one step
    stride_allowance: float
    inflation: Floats  # (T + 1,)
    aimed_at: Floats  # (T + 1, n): the states that choose each ellipsoid's direction l₀
    shapes: Floats  # (M, T, 6): Q⁺ for the steps 1 … T; a first entry of 0 means none
    sidesteps: Bools  # (1,)


class Ellipsoids(KeepOutTerm):
    """(p[t] − μ[t])ᵀ Q⁺[t]⁻¹ (p[t] − μ[t]) ≥ 1, for every mode and step.

    Each QP gets the half-space that touches the ellipsoid at the projection of p[t] on to it. So
    the last QP is the paper's refined problem, and its multipliers are the paper's duals.

    Args:
        world: gives the risk α, the horizon T and the number of obstacles N.
        modes: the forecaster's.
        targets: (H, 3), where each stage is headed, to break ties.
        between_samples: widen the narrowest sets, so that no step cuts through an obstacle.
    """

    def __init__(self, world: World, modes: Modes, targets: Floats, between_samples: bool) -> None:
        super().__init__(world, modes, slots_per_mode=1)
        horizon = world.safety.horizon
        self._targets = targets
        self.sets = _Sets(
            risk=risk_per_constraint(world),
            stride_allowance=stride_allowance(world) if between_samples else -1.0,
            inflation=inflation_of(world),
            aimed_at=np.zeros((horizon + 1, world.robot.dynamics.state_size)),
            shapes=np.zeros((len(modes.key), horizon, 6)),
            sidesteps=np.zeros(1, dtype=np.bool_),
        )
        self._fill = PreparedCall(_fill_shapes, modes, self.sets)

    def update(self, step: Step) -> None:
        self.aim_at(step.guess_states)

    def aim_at(self, states: Floats) -> None:
        """Build the sets so that they are tightest toward `states` (at least T + 1, n)."""
        self.sets.aimed_at[:] = states[: len(self.sets.aimed_at)]
        self._fill()

    def sidestep(self, on: bool) -> None:
        """While on, a state inside a set leaves it at right angles to its own motion."""
        self.sets.sidesteps[0] = on

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        self.locate(program, first_slot)
        arguments = self.modes, self.sets, self._targets
        return PreparedCall(_supporting_half_spaces, program, first_slot, *arguments)

    def keep_outs(
        self, step: Step, forecast: Callable[[], Forecast] | None = None
    ) -> Callable[[], KeepOuts]:
        """Every mode's ellipsoids, reachable or not, for pictures. By default the step's."""
        aimed_at = self.sets.aimed_at.copy()
        forecast = forecast or step.forecast
        arguments = forecast, step.beliefs.present, aimed_at, self.sets.stride_allowance
        return partial(ellipsoids_on_demand, self.world, *arguments)


def stride_allowance(world: World) -> float:
    """In m: how much longer than planned a change of control can make one step."""
    body = world.robot.dynamics.body
    start = world.robot.start[: body.state_size]
    ends = [body.step(start, control) for control in (body.resting_command, *body.control_bounds.T)]
    return float(np.linalg.norm((ends - ends[0])[:, : world.dimension], axis=1).max())


@inlined
def occupancy_level(covariance: Matrix, dimension: int, radius: float, risk: float) -> float:
    """The k of Q = k Σ: −2 log(risk √|2πΣ| / the ball's volume). The set is empty if k ≤ 0.

    As Σ turns singular k grows without bound. It stops where the obstacle's centre lies outside
    Q with a probability far below `risk`, which makes the set valid by itself.
    """
    spread = math.sqrt(max(vectors.determinant(covariance, dimension), 0.0))
    spread *= math.tau * (math.sqrt(math.tau) if dimension == 3 else 1.0)
    return -2 * math.log(risk * max(spread / vectors.ball_volume(radius, dimension), 1e-6))


@inlined
def outer_ellipsoid(inner: Matrix, radius: float, direction: Vector) -> Matrix:
    """Q⁺ = (√(l₀ᵀQ l₀) + r) (Q / √(l₀ᵀQ l₀) + r I), round Q widened by r, touching it along l₀.

    Any positive number in place of the root gives an outer ellipsoid. Its floor keeps the shape
    finite when l₀ is a direction along which a singular Q has no width.
    """
    floor = 0.1 * math.sqrt(max(vectors.trace(inner), 0.0)) + 1e-12 * radius
    extent = max(width(inner, direction), floor)
    return vectors.blend(inner, (extent + radius) / extent, (extent + radius) * radius)


@inlined
def _travel(modes: Modes, k: int, t: int) -> float:
    """A bound on how far mode k's mean moves in step t."""
    move = minus(vectors.vector(modes.mean[k, t]), vectors.vector(modes.mean[k, t - 1]))
    return abs(move[0]) + abs(move[1]) + abs(move[2])


@inlined
def _fill_shapes(modes: Modes, sets: _Sets) -> None:
    horizon = sets.shapes.shape[1]
    allowance = max(sets.stride_allowance, 0.0)
    for k in range(modes.count[0]):
        risk = min(sets.risk * modes.risk_factor[k], 1.0)
        last_level = math.inf
        for t in range(1, horizon + 1):
            sets.shapes[k, t - 1, 0] = 0.0
            radius = modes.radius[k]
            covariance = vectors.matrix(modes.covariance[k, t])
            distance = vectors.distance_to_box(vectors.vector(modes.mean[k, t]), modes.reach[t])
            extent = sets.inflation[t] * math.sqrt(
                last_level * vectors.largest_variance(covariance)
            )
            if distance > 1.5 * (radius + extent) + _travel(modes, k, t) + allowance:
                continue  # out of reach, and no logarithm was needed to see it
            # The level is that of the plain covariance: a wider one could empty the set.
            level = occupancy_level(covariance, modes.dimension, radius, risk)
            last_level = level if modes.is_walk[k] else math.inf  # a walk's only falls
            if not level > 0:
                continue
            inner = vectors.blend(covariance, level * sets.inflation[t] ** 2, 0.0)
            offset = offset_at(modes, k, sets.aimed_at, t)
            direction = unit(offset)
            if sets.stride_allowance >= 0:
                # Widen it until a chord of one stride keeps half of the margin round the ball.
                before = offset_at(modes, k, sets.aimed_at, t - 1)
                after = offset_at(modes, k, sets.aimed_at, min(t + 1, horizon))
                stride = max(norm(minus(offset, before)), norm(minus(offset, after)))
                stride += sets.stride_allowance
                margin = width(inner, direction)
                needed = math.sqrt((radius + margin / 2) ** 2 + stride * stride / 4)
                radius = max(radius, needed - margin)
            shape = outer_ellipsoid(inner, radius, direction)
            if distance <= 1.05 * vectors.largest_width(shape) < 1e50:
                for i in range(6):
                    sets.shapes[k, t - 1, i] = shape[i]


@inlined
def projection_normal(shape: Matrix, offset: Vector, dimension: int) -> Vector:
    """The unit normal where `offset` projects on to a centred ellipsoid.

    The projection is Q (Q + τI)⁻¹ offset, for the τ ≥ 0 that puts it on the surface. Newton's
    method on the reciprocal of its Mahalanobis length, which is concave, rises to that τ from 0.
    A point inside keeps τ = 0: the normal where the ray through it leaves the ellipsoid.
    """
    if vectors.is_round(shape, dimension):
        return unit(offset)
    shift = 0.0
    normal = offset
    for _ in range(40):
        shifted = vectors.blend(shape, 1.0, shift)
        cofactors = vectors.adjugate(shifted)
        whole = shifted[0] * cofactors[0] + shifted[3] * cofactors[3] + shifted[4] * cofactors[4]
        inverse = vectors.blend(cofactors, 1 / whole, 0.0)
        normal = vectors.times(inverse, offset)
        nearest = vectors.times(shape, normal)
        squared = vectors.dot(normal, nearest)
        if not squared >= 1 + 1e-5:
            break
        slope = vectors.dot(nearest, vectors.times(inverse, normal))
        shift += squared * (math.sqrt(squared) - 1) / slope
    return unit(normal)


@inlined
def _supporting_half_spaces(
    program: Program, first_slot: int, modes: Modes, sets: _Sets, targets: Floats
) -> None:
    for t in range(sets.shapes.shape[1]):
        position = vectors.position(program.states[t + 1], modes.dimension)
        way = minus(vectors.vector(targets[t]), position)
        for k in range(modes.count[0]):
            if sets.shapes[k, t, 0] == 0:
                continue
            shape = vectors.matrix(sets.shapes[k, t])
            offset = offset_at(modes, k, program.states, t + 1)
            normal = projection_normal(shape, offset, modes.dimension)
            if sets.sidesteps[0] and width(shape, normal) > vectors.dot(normal, offset):
                motion = minus(offset, offset_at(modes, k, program.states, t))
                normal = vectors.across(normal, motion)
            normal = vectors.off_axis(normal, offset, way)
            gap = width(shape, normal) - vectors.dot(normal, offset) + program.margin
            add_keep_out(program, first_slot + modes.key[k], t, normal, gap)
