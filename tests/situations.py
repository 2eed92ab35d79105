"""Planning problems as they arise in episodes of `safely`, to be solved again by any search."""

from functools import cache
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from safely_gym import Beliefs, make_agent
from safely_gym.evaluation.episode import run_episode
from safely_gym.planning.constraints.ellipsoids import Ellipsoids
from safely_gym.planning.forecast.linear_gaussian import LinearGaussianForecaster
from safely_gym.planning.plan import KeepOuts
from safely_gym.planning.solver.stages import NO_DUALS, Guess, Trajectory
from safely_gym.planning.vectors import unpack


class Situation(NamedTuple):
    state: np.ndarray
    goal: np.ndarray
    beliefs: Beliefs
    guess: np.ndarray  # the last plan's controls, one step on
    is_first: bool = False
    watched: int = -1  # the obstacle that the heading term turns to


class Solution(NamedTuple):
    states: np.ndarray
    controls: np.ndarray
    duals: np.ndarray  # (T, N)
    cost: float
    feasible: bool  # it clears every ellipsoid
    certified: bool


@cache
def situations(name, seeds=(0,)):
    """The world, and every step's problem in the episodes of those seeds."""
    env = gym.make(f"Safely/{name}-v0")
    agent = make_agent("safely", env)
    search = agent.planner.parts.search
    heading = agent.planner.parts.sensing._heading
    best = search.best
    found = []

    def recording(step):
        watched = heading.watched if heading else -1
        guess = step.guess.controls.copy()
        found.append(Situation(step.state, step.goal, step.beliefs, guess, step.is_first, watched))
        return best(step)

    search.best = recording
    for seed in seeds:
        run_episode(env, agent, seed)
    return env.unwrapped.world, found


def solve(planner, situation):
    """What `safely` or `safely-reference` makes of a situation, whatever it planned before."""
    planner.reset()
    parts = planner.parts
    step = planner.begin_step(situation.state, situation.beliefs, situation.goal)
    step.guess = Guess(situation.guess)
    step.guess_states = parts.stages.roll_out(step.state, situation.guess)
    if not situation.is_first:
        step.last = Trajectory(situation.guess, step.guess_states, NO_DUALS)
    if parts.sensing._heading:
        parts.sensing._heading.watched = situation.watched
    for term in parts.terms:
        term.update(step)
    found = parts.search.best(step)
    one_step_each = np.eye(planner.world.safety.horizon)
    duals = np.array([parts.sensing._constraints.relevance(found, row) for row in one_step_each])
    certified = planner.certifier.certify(found.states).status == "certified"
    return Solution(found.states, found.controls, duals, found.cost, found.feasible, certified)


def modes_everywhere(world, beliefs, fills_informed=False):
    """The compiled forecast, for a robot that could be anywhere, so that nothing is left out."""
    forecaster = LinearGaussianForecaster(world, fills_informed)
    forecaster.reach.update = lambda state: None
    forecaster.reach.boxes[:, 0] = -np.inf
    forecaster.reach.boxes[:, 1] = np.inf
    forecaster.update(world.robot.start, beliefs.checked(world))
    return forecaster.modes


def compiled_ellipsoids(world, beliefs, aimed_at, between_samples):
    """The sets that the solver of `safely` is given, for every obstacle."""
    horizon = world.safety.horizon
    d = world.dimension
    modes = modes_everywhere(world, beliefs)
    term = Ellipsoids(world, modes, np.zeros((horizon, 3)), between_samples)
    term.aim_at(aimed_at)
    used = slice(modes.count[0])
    centres = np.zeros((horizon, len(world.obstacles), d))
    shapes = np.zeros((horizon, len(world.obstacles), 6))
    centres[:, modes.obstacle[used]] = modes.mean[used, 1:, :d].swapaxes(0, 1)
    shapes[:, modes.obstacle[used]] = term.sets.shapes[used].swapaxes(0, 1)
    return KeepOuts(centres, unpack(shapes, d), shapes[..., 0] > 0)
