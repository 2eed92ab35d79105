"""The body of Algorithm 1, from the beliefs to the duals. `PaperPlanner` does the rest."""

from typing import Any

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.world import World
from safely_gym.planning.algorithm import (
    PaperPlanner,
    SafelyOptions,
    Solution,
    Task,
    stride_allowance,
)
from safely_gym.planning.plan import KeepOuts
from safely_gym.planning.planner import make_options
from safely_gym.planning.problem import aim, make_problem
from safely_gym.planning.reference import cones, ellipsoids
from safely_gym.planning.reference.program import (
    Instance,
    Point,
    Program,
    ellipsoid_clearance,
    half_space_clearance,
)

_NUDGE = 1e-3  # m


class ReferenceSolver:
    """A stage that fails is skipped: the trajectory of the stage before it goes on."""

    def __init__(self, world: World, options: SafelyOptions) -> None:
        self._world, self._problem, d = world, make_problem(world), world.dimension
        self._allowance = stride_allowance(world, options)
        self._nonlinear = Program(world, self._problem, ellipsoid_clearance, d + 1 + d * d)
        self._refined = Program(world, self._problem, half_space_clearance, d + 1)
        self._roll_out = world.robot.dynamics.symbolic().mapaccum(world.safety.horizon)
        self._controls: Floats
        self.chebyshev_radius = np.nan  # of the last refined problem: positive under Slater

    def solve(self, task: Task, guess: Floats | None = None) -> Solution:
        world, problem, dynamics = self._world, self._problem, self._world.robot.dynamics
        if guess is None:
            guess = np.vstack([self._controls[1:], self._controls[-1]])
        aimed_at, guess = dynamics.roll_out(task.state, guess)
        aim(problem, task.state, task.goal, 1.0)
        problem.look[:] = 0.0 if task.look is None else task.look

        # Propagate, and construct the ellipsoids.
        forecast = ellipsoids.propagate(world, task.beliefs)
        sets = ellipsoids.build_ellipsoids(
            world, task.beliefs.present, *forecast, aimed_at, self._allowance
        )
        # Solve the nonlinear program.
        point = self._solve_nonlinear(task.state, sets, guess)
        # Project, and refine among the supporting half-spaces.
        half_spaces = self._project(task.state, sets, point)
        point = self._refine(half_spaces, point) or point

        states, self._controls = dynamics.roll_out(task.state, point.stages[:, : guess.shape[1]])
        positions, (low, high) = states[1:, : world.dimension], world.bounds.T
        certified = np.all((low <= positions) & (positions <= high))
        certified &= ellipsoids.are_outside(sets, positions)
        # IPOPT leaves a trace of a multiplier on constraints that are nowhere near active.
        normals, offsets = half_spaces.keep_outs[..., :-1], half_spaces.keep_outs[..., -1]
        gaps = np.einsum("toi,ti->to", normals, positions - task.state[: world.dimension]) - offsets
        duals = self._refined.duals(half_spaces, point)
        duals = np.where(sets.exists & (gaps < 2 * problem.margin) & (duals > 1e-4), duals, 0.0)
        cost = self._cost(states, task.goal)
        return Solution(states, self._controls, duals, cost, bool(certified), aimed_at)

    def _solve_nonlinear(self, state: Floats, sets: KeepOuts, guess: Floats) -> Point:
        d, m = self._world.dimension, guess.shape[1]
        # The symbolic model leaves the heading unwrapped, as the dynamics constraints need it.
        states = np.vstack([state, self._roll_out(state, guess.T).full().T])
        start = self._nonlinear.point(states, guess)
        centres = sets.centres - state[:d]
        toward = ellipsoids.directions(start.stages[:, None, m : m + d] - centres)
        sizes = ellipsoids.support(sets.shapes, toward)[..., None]
        inverses = np.linalg.inv(sets.shapes).reshape(*sets.exists.shape, d * d)
        instance = Instance(state, np.concatenate([centres, sizes, inverses], -1), sets.exists)
        # With an obstacle exactly on the way, no gradient says which side to pass on.
        nudged = start.stages.copy()
        nudged[:, m : m + d] += _NUDGE * np.array([-0.3, 1.0, 0.1])[:d]
        return self._nonlinear.solve(instance, start._replace(stages=nudged)) or start

    def _project(self, state: Floats, sets: KeepOuts, point: Point) -> Instance:
        """C_proj and d_proj: nᵀx ≥ nᵀμ + √(nᵀQ⁺n), for the normal n at each projection."""
        d, m, exists = self._world.dimension, self._world.robot.dynamics.control_size, sets.exists
        centres = sets.centres - state[:d]
        from_centres = point.stages[:, None, m : m + d] - centres
        normals = np.zeros_like(centres)
        normals[exists] = cones.supporting_normals(sets.shapes[exists], from_centres[exists])
        offsets = np.sum(normals * centres, axis=-1) + ellipsoids.support(sets.shapes, normals)
        return Instance(state, np.concatenate([normals, offsets[..., None]], -1), exists)

    def _refine(self, half_spaces: Instance, point: Point) -> Point | None:
        """The paper's refined problem if Slater's condition holds; else the same with slacks."""
        refined, strict = self._refined, half_spaces._replace(is_soft=False)
        subproblem = refined.subproblem(strict, point)
        self.chebyshev_radius = cones.chebyshev_radius(subproblem) if subproblem else -np.inf
        for instance in (strict, half_spaces) if self.chebyshev_radius > 1e-6 else (half_spaces,):
            is_linear = self._world.robot.dynamics.is_linear
            found = refined.solve_as_quadratic(instance, point) if is_linear else None
            if found := found or refined.solve(instance, point):
                return found
        return None

    def _cost(self, states: Floats, goal: Floats) -> float:
        problem, later = self._problem, states[1:]
        cost = np.sum((later[:, : len(goal)] - goal) ** 2) + np.sum(
            problem.effort * self._controls**2
        )
        if self._world.sensor.has_camera:
            headings = later[:, problem.heading]
            facing = np.column_stack([np.cos(headings), np.sin(headings)])
            cost -= np.sum(problem.look[:, 2:] * (problem.look[:, :2] - later[:, :2]) * facing)
        return float(cost)


class ReferencePlanner(PaperPlanner):
    """The paper's planner on its own tools. The options are in agents/safely-reference.toml."""

    def __init__(self, world: World, **options: Any) -> None:
        checked = make_options(SafelyOptions, options, "safely-reference")
        super().__init__(world, checked, ReferenceSolver(world, checked))
