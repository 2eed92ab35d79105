"""Keep-out half-spaces that hold for a whole step, not only at its ends.

In one step the robot's offset from an obstacle moves along a straight line. If both ends lie
beyond the ball along one unit normal n, so does all of it. Each end is therefore asked for

    nᵀ(p − μ) ≥ r + z √(nᵀ Σ n).

z is the *level*: how many standard deviations the plan keeps clear.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.world import World
from safely_gym.planning import vectors
from safely_gym.planning.constraints.keep_out import KeepOutTerm
from safely_gym.planning.forecast.modes import Modes, inflation_of, offset_at
from safely_gym.planning.forecast.prediction import Forecast
from safely_gym.planning.parts import Step
from safely_gym.planning.plan import KeepOuts
from safely_gym.planning.risk.bounds import swept_bound
from safely_gym.planning.risk.gaussian import level_of
from safely_gym.planning.solver.program import Program, add_keep_out
from safely_gym.planning.vectors import Matrix, dot, matrix, minus, width


class Sets(NamedTuple):
    """The sets that the half-spaces touch."""

    modes: Modes
    ahead: Ints  # (T + 1,): each step is planned with the covariance of this one
    levels: Floats  # (M, T + 1): z, with the inflation
    outer_radii: Floats  # (T, M): of a ball round each set at the steps 1 … T; 0 to ignore it


class _Policy(NamedTuple):
    levels: Floats  # (T + 1,): z for a mode that stands for its whole obstacle
    blind_levels: Floats  # (T + 1,): added to z, times the share of the variance that is new
    inflation: Floats  # (T + 1,)
    widening: Floats  # (1,): added to z²
    ignorable: float  # a risk in one step that needs no constraint


class HalfSpaces(KeepOutTerm):
    """Two rows for each mode and step: one for each end of the step.

    Args:
        world: gives the risk α and the horizon T.
        modes: the forecaster's.
        targets: (H, 3), where each stage is headed, to break ties.
        pool_risk: spend the risk where the plan runs; without it, split it as the paper does.
        keep_reserve: leave room for beliefs to move before the robot can respond.
        evades: whether evasion follows. It keeps a margin of its own, so less is kept here.
    """

    def __init__(
        self,
        world: World,
        modes: Modes,
        targets: Floats,
        pool_risk: bool,
        keep_reserve: bool,
        evades: bool = False,
    ) -> None:
        super().__init__(world, modes, slots_per_mode=2)
        horizon = world.safety.horizon
        self._targets = targets
        # Near steps are planned with the covariance of somewhat later ones. That leaves room for
        # a belief to move, and adds little to an already wide one.
        lead = (0.33 if _has_momentum(world) else 0.15) * horizon if keep_reserve else 0.0
        ahead = np.linspace(lead, horizon, horizon + 1).round().astype(np.int64)
        # What a camera never faces is never measured, so its late risk is not planned away.
        is_blind = keep_reserve and pool_risk and world.sensor.has_camera
        self._policy = _Policy(
            levels=planning_levels(world, pool_risk, keep_reserve, evades),
            blind_levels=is_blind * np.linspace(0, 1, horizon + 1),
            inflation=inflation_of(world)[ahead],
            widening=np.zeros(1),
            ignorable=world.safety.risk / horizon / 20,
        )
        capacity = len(modes.key)
        levels = np.zeros((capacity, horizon + 1))
        self.sets = Sets(modes, ahead, levels, np.zeros((horizon, capacity)))
        self._fill = PreparedCall(_fill_sets, self._policy, self.sets)

    def update(self, step: Step) -> None:
        self.widen(0.0)

    def widen(self, amount: float) -> None:
        """Build the sets with `amount` added to every z². That divides risks by e^(amount/2)."""
        self._policy.widening[0] = amount
        self._fill()

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        self.locate(program, first_slot)
        return PreparedCall(_half_space_rows, program, first_slot, self.sets, self._targets)

    def keep_outs(self, step: Step) -> Callable[[], KeepOuts]:
        """Ellipsoids round the sets, exact for round beliefs, for pictures."""
        levels = self._policy.levels[1:] * self.world.safety.inflation
        return partial(_outer_ellipsoids, self.world, step.forecast, step.beliefs.present, levels)


def planning_levels(world: World, pool_risk: bool, keep_reserve: bool, evades: bool) -> Floats:
    """(T + 1,): how many standard deviations a plan keeps clear of each obstacle at each step.

    Few half-spaces are ever close to a plan, so each can have a good part of the risk, however
    many obstacles there are. The first steps get far less: theirs is the risk that is really
    taken, step after step, while that of later steps is mostly planned away again.
    """
    risk = world.safety.risk
    horizon = world.safety.horizon
    if not pool_risk:
        return np.full(horizon + 1, level_of(risk / (2 * horizon * max(len(world.obstacles), 1))))
    if not keep_reserve:
        return np.full(horizon + 1, level_of(risk / 5))
    levels = level_of(risk / (5 if evades else 20)) + 0.5 * np.linspace(1, 0, horizon + 1) ** 4
    return levels - 0.6 * np.linspace(0, 1, horizon + 1) ** 2 if _has_momentum(world) else levels


def _has_momentum(world: World) -> bool:
    """Whether an obstacle's state has a velocity that moves it, as a walking person's has.

    Then a belief starts far narrower than a random walk's and ends far wider, so near steps need
    more room than it suggests and late steps less.
    """
    return bool(world.obstacles.transition[:, : world.dimension, world.dimension :].any())


@np.errstate(all="ignore")  # what overflows has no set
def _outer_ellipsoids(
    world: World, forecast: Callable[[], Forecast], present: Floats, levels: Floats
) -> KeepOuts:
    modes = forecast()
    inner = modes.covariance[:, 1:] * levels[:, None, None] ** 2
    radius = world.obstacles.radius[modes.obstacle, None, None, None]
    variance = np.einsum("...ii", inner).clip(0)[..., None, None] / world.dimension
    extent = np.sqrt(variance) + 1e-12 * radius
    shapes = (extent + radius) * (inner / extent + radius * np.eye(world.dimension))
    exists = (present[modes.obstacle] != 0) & (modes.weight > 0)
    exists = exists[:, None] & np.isfinite(shapes).all(axis=(2, 3))
    return KeepOuts(modes.mean[:, 1:].swapaxes(0, 1), shapes.swapaxes(0, 1), exists.T)


@inlined
def planning_covariance(sets: Sets, k: int, t: int) -> Matrix:
    return matrix(sets.modes.covariance[k, sets.ahead[t]])


@inlined
def _fill_sets(policy: _Policy, sets: Sets) -> None:
    modes = sets.modes
    stride = minus(vectors.vector(modes.reach[1, 1]), vectors.vector(modes.reach[1, 0]))
    for k in range(modes.count[0]):
        radius = modes.radius[k]
        widening = policy.widening[0] - 2 * math.log(modes.risk_factor[k])
        for t in range(len(sets.ahead)):
            level = policy.levels[t]
            if policy.blind_levels[t] > 0:
                now = vectors.trace(matrix(modes.covariance[k, 0]))
                later = vectors.trace(matrix(modes.covariance[k, t]))
                level += policy.blind_levels[t] * (1 - now / later if later > now else 0.0)
            squared = level**2 + widening
            sets.levels[k, t] = math.sqrt(max(squared, 0.0)) * policy.inflation[t]
            if t == 0:
                continue
            mean = vectors.vector(modes.mean[k, t])
            travel = vectors.norm(minus(mean, vectors.vector(modes.mean[k, t - 1])))
            deviation = vectors.largest_width(matrix(modes.covariance[k, t]))
            outer = radius + sets.levels[k, t] * deviation
            matters = vectors.distance_to_box(mean, modes.reach[t]) <= 1.1 * outer + travel < 1e50
            matters &= squared > 0
            if matters and deviation > 4 * radius:
                matters = not swept_bound(modes, k, t, stride) < policy.ignorable
            sets.outer_radii[t - 1, k] = outer if matters else 0.0


@inlined
def _half_space_rows(program: Program, first_slot: int, sets: Sets, targets: Floats) -> None:
    modes = sets.modes
    for t in range(1, len(sets.ahead)):
        position = vectors.position(program.states[t], modes.dimension)
        way = minus(vectors.vector(targets[t - 1]), position)
        for k in range(modes.count[0]):
            if sets.outer_radii[t - 1, k] == 0:
                continue
            radius = modes.radius[k]
            start = offset_at(modes, k, program.states, t - 1)
            end = offset_at(modes, k, program.states, t)
            covariance = planning_covariance(sets, k, t)
            normal = vectors.separating_normal(start, end, covariance, radius, modes.dimension)
            normal = vectors.off_axis(normal, end, way)
            for back in range(min(t, 2)):  # the first step's start is the present state
                deviation = width(planning_covariance(sets, k, t - back), normal)
                needed = radius + sets.levels[k, t - back] * deviation + program.margin
                gap = needed - dot(normal, start if back else end)
                slot = first_slot + 2 * modes.key[k] + back
                add_keep_out(program, slot, t - 1 - back, normal, gap)
