"""The baseline `mppi`: model predictive path integral control (Williams et al., 2017)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.walls.geometry import NO_WALLS
from safely_gym.model.world import World
from safely_gym.planning.baselines.base import Baseline, Outlook
from safely_gym.planning.baselines.rollouts import Course, Hazards, make_hazards, price
from safely_gym.planning.forecast.modes import Modes, inflation_of
from safely_gym.planning.options import make_options
from safely_gym.planning.parts import Search, Step
from safely_gym.planning.solver.stages import NO_DUALS, Stages, Trajectory
from safely_gym.tables import Table

MAX_SAMPLES = 100_000

_WORST_COST = 1e30
_NOISE_MEMORY = 0.5  # of the horizon: the time over which the noise's correlation falls by e
_EXPLORING = 0.25  # the share of the first round's samples that ignore the last plan
_NARROWING = 0.5  # each round's noise, against that of the round before
_ELITE = 0.1  # the share of the samples whose spread of costs sets the temperature's scale


@dataclass(frozen=True)
class MppiOptions:
    """See agents/mppi.toml."""

    samples: int = 256
    rounds: int = 2
    noise: float = 1.0
    temperature: float = 1.0
    collision_weight: float = 20.0
    discount: float = 0.85
    sensing: Any = "threat"
    forecaster: Any = "linear"

    def __post_init__(self) -> None:
        table = Table(vars(self), vars(self), "mppi")
        table.integer("samples", 8, MAX_SAMPLES)
        table.integer("rounds", 1, 100)
        for name in ("noise", "temperature", "collision_weight"):
            table.positive(name)
        if table.positive("discount") > 1:
            raise table.error("discount", "must lie in (0, 1]")


class MppiPlanner(Baseline):
    """Averages sampled controls, each weighted by its cost. See docs/baselines.md.

    Args:
        world: any world.
        options: the fields of `MppiOptions`.
    """

    def __init__(self, world: World, **options: Any) -> None:
        self.options: MppiOptions = make_options(MppiOptions, options, "mppi")
        super().__init__(world, self.options.sensing, self.options.forecaster)

    def choose_search(self, stages: Stages, outlook: Outlook) -> Search:
        return MppiSearch(self.world, stages, outlook, self.forecaster.modes, self.options)


class MppiSearch(Search):
    """A few rounds of sampling round the last plan."""

    def __init__(
        self, world: World, stages: Stages, outlook: Outlook, modes: Modes, options: MppiOptions
    ) -> None:
        self.world = world
        self.options = options
        self._stages = stages
        self._outlook = outlook
        self._modes = modes
        margin = world.safety.margin
        self._course = Course(
            motion=world.robot.dynamics.motion(),
            bounds=world.bounds + np.array([margin, -margin]),
            walls=(world.walls or NO_WALLS).index,
            wall_clearance=world.robot.radius + margin + 1e-6,
            collision_weight=float(self.options.collision_weight),
            discount=float(self.options.discount),
            states=np.zeros((2, world.robot.dynamics.state_size)),
        )
        steps = np.arange(world.safety.horizon) / (_NOISE_MEMORY * world.safety.horizon)
        self._smoothing = np.linalg.cholesky(np.exp(-np.abs(steps[:, None] - steps)))

    def best(self, step: Step) -> Trajectory:
        # An episode ends at the goal, but not at a waypoint.
        tolerance = self.world.robot.goal_tolerance if step.target is step.goal else 0.0
        cost_of = partial(_costs, self._course, self._hazards(), step.state, step.target, tolerance)
        controls = step.guess.controls
        for round_number in range(int(self.options.rounds)):
            samples = self._sample(step.generator, controls, round_number)
            controls, cost = self._average(samples, cost_of)
        states = self._stages.roll_out(step.state, controls)
        return Trajectory(self._stages.controls.copy(), states, NO_DUALS, cost=cost)

    def _hazards(self) -> Hazards:
        outlook = self._outlook
        # The forecaster's own modes leave out the obstacles that the robot cannot come near.
        near = np.isin(outlook.obstacle, self._modes.obstacle[: self._modes.count.item()])
        covariance = outlook.covariance[near] * inflation_of(self.world)[:, None, None] ** 2
        return make_hazards(
            outlook.mean[near], covariance, outlook.radius[near], outlook.weight[near]
        )

    def _sample(
        self, generator: np.random.Generator, controls: Floats, round_number: int
    ) -> Floats:
        """(S, T, m): `controls` themselves, rest, and others with smooth noise."""
        count = int(self.options.samples)
        low, high = self.world.robot.dynamics.control_bounds.T
        scale = self.options.noise * _NARROWING**round_number * (high - low) / 2
        noise = scale * (self._smoothing @ generator.standard_normal((count, *controls.shape)))
        samples = controls + noise
        if round_number == 0:
            # Noise round the last plan seldom finds the other way round an obstacle.
            fresh = int(_EXPLORING * count)
            held = generator.uniform(low, high, (fresh, 1, len(low)))
            samples[-fresh:] = held + _NARROWING * noise[-fresh:]
        samples[0] = controls
        samples[1] = self.world.robot.dynamics.resting_command
        return samples

    def _average(
        self, samples: Floats, cost_of: Callable[[Floats], Floats]
    ) -> tuple[Floats, float]:
        """The samples' weighted mean (T, m), or the best of them if cheaper, with its cost."""
        costs = cost_of(samples)
        best = costs.argmin()
        excess = costs - costs[best]
        rank = max(int(_ELITE * len(costs)), 1)
        scale = self.options.temperature * np.partition(excess, rank)[rank]
        weights = np.exp(-excess / max(scale, 1e-12))
        mean = np.einsum("s,stm->tm", weights / weights.sum(), samples)
        # The mean of two ways round an obstacle goes through it.
        cost = cost_of(mean[None]).item()
        return (mean, cost) if cost <= costs[best] else (samples[best], float(costs[best]))


def _costs(
    course: Course,
    hazards: Hazards,
    state: Floats,
    target: Floats,
    tolerance: float,
    samples: Floats,
) -> Floats:
    costs = np.empty(len(samples))
    price(course, hazards, state, target, tolerance, samples, costs)
    return np.fmin(costs, _WORST_COST)  # a user's model may give NaN for some controls
