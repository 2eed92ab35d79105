"""Which obstacles a global route goes round."""

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.world import World
from safely_gym.planning.parts import Step
from safely_gym.planning.risk.gaussian import level_of
from safely_gym.planning.routes.global_route import Balls
from safely_gym.planning.surroundings import STANDING, Surroundings

# How far, in its radii, an obstacle may wander and still be gone round, after each stall. Going
# round a crowd is slower than waiting for a gap in it, so that comes last.
_WANDERING_BY_STALLS = (STANDING, *[2.0] * 8, 1e9)


def balls_to_go_round(
    world: World, surroundings: Surroundings, step: Step, stalls: int, margin: float
) -> Balls:
    """The obstacles to go round after so many `stalls`, each widened by `margin` in m."""
    wandering = surroundings.wandering
    most = _WANDERING_BY_STALLS[min(stalls, len(_WANDERING_BY_STALLS) - 1)]
    d = world.dimension
    size = np.ptp(world.bounds, axis=1).max()
    spreads = step.beliefs.covariance[:, range(d), range(d)].max(axis=1, initial=0)
    away = np.abs(step.beliefs.mean[:, :d] - world.bounds.mean(axis=1)).max(axis=1, initial=0)
    # There is no way round what may be anywhere, and no need for one round what is far outside.
    is_located = (spreads < size**2) & (away < size + world.obstacles.radius)
    chosen = np.flatnonzero((wandering < most) & is_located)
    centres = step.beliefs.mean[chosen, :d]
    radii = world.obstacles.radius[chosen]
    variances = np.einsum("oii->o", step.beliefs.covariance[chosen, :d, :d]).clip(0)
    deviations = np.sqrt((variances + (wandering[chosen].clip(0, 2) * radii) ** 2) / d)
    extra = level_of(world.safety.risk / 20) * deviations
    # No way round leads to a goal inside a keep-out set; waiting or measuring does.
    extra *= np.linalg.norm(centres - step.goal, axis=1) > radii + extra
    return Balls(centres, radii + margin, extra)


def bars_the_way(balls: Balls | None, step: Step) -> bool:
    """Whether the straight way to the goal comes near one of the balls."""
    assert balls is not None
    centres, radii, extra = map(np.asarray, balls)
    position: Floats = step.state[: len(step.goal)]
    way = step.goal - position
    shares = np.clip((centres - position) @ way / (way @ way + 1e-300), 0, 1)
    beside = np.linalg.norm(position + shares[:, None] * way - centres, axis=1)
    return bool(np.any(beside < radii + extra))
