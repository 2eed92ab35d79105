"""The optimal control problem in CasADi, with either ellipsoids or half-spaces to keep out of.

    minimise    Σₜ |p[t] − goal|² − βₜ ⟨target[t] − p[t], (cos θ[t], sin θ[t])⟩ + a tiny effort
    subject to  x[t + 1] = f(x[t], u[t]),  u[t] and x[t] within their limits,
                clearance(p[t], obstacle) ≥ margin  for every step and obstacle.

The paper does not say what to do when that is infeasible. Here each step has two slacks at a
steep quadratic price: one for its keep-out constraints and a far stiffer one for its limits.
Positions are measured from the robot's, so that tolerances mean the same far from the origin.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from safely_gym.arrays import Bools, Floats
from safely_gym.model.world import World
from safely_gym.planning.constraints.speed import speed_limits
from safely_gym.planning.reference.problem import Problem
from safely_gym.planning.reference.quadratic import QuadraticProgram, solve_quadratic

_LIMIT_STIFFNESS = 1e3  # of the limits' slack, over that of the keep-out constraints'
_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-6, "mu_init": 1e-3}


class Instance(NamedTuple):
    """The numbers of one step's problem, beyond the goal and weights in the `Problem`."""

    state: Floats
    keep_outs: Floats  # (T, N, …): what `clearance` takes
    exists: Bools  # (T, N)
    is_soft: bool = True  # without it the slacks are held at zero, as in the paper


class Point(NamedTuple):
    stages: Floats  # (T, m + n + 2): u[t], then x[t + 1] from the robot's position, then slacks
    multipliers: Floats  # of the constraints, and then of the variables' bounds


def ellipsoid_clearance(position: Any, described: Any) -> Any:
    """ρ (√((x − μ)ᵀ Q⁺⁻¹ (x − μ)) − 1), given (μ, ρ, Q⁺⁻¹). The size ρ puts it in metres."""
    d = position.numel()
    offset = position - described[:d]
    inverse = casadi.reshape(described[d + 1 :], d, d)
    return described[d] * (casadi.sqrt(casadi.bilin(inverse, offset, offset) + 1e-8) - 1)


def half_space_clearance(position: Any, described: Any) -> Any:
    """nᵀx − b, given the unit normal and the offset (n, b)."""
    return casadi.dot(described[:-1], position) - described[-1]


class Program:
    def __init__(self, world: World, problem: Problem, clearance: Callable, numbers: int) -> None:
        """`clearance` takes a position and the `numbers` that describe one keep-out set."""
        dynamics = world.robot.dynamics
        d = world.dimension
        n = dynamics.state_size
        m = dynamics.control_size
        horizon = world.safety.horizon
        count = len(world.obstacles)
        self._problem = problem
        self._m = m
        self._limited = np.flatnonzero(np.isfinite(problem.limits[m:]).any(axis=1)).tolist()
        self.is_quadratic = dynamics.is_linear
        round_limits = speed_limits(world)
        f = dynamics.symbolic()
        symbol = casadi.SX.sym
        stages = symbol("y", m + n + 2, horizon)
        start = symbol("x0", n)
        targets = symbol("targets", d, horizon)
        look = symbol("look", 3, horizon)
        route = symbol("route", 2, horizon)
        sides = problem.walls.shape[1]
        walls = symbol("walls", 3, horizon * sides)
        compliance = symbol("compliance", horizon)
        sets = symbol("sets", numbers, horizon * count)

        origin = casadi.vertcat(start[:d], np.zeros(n - d))
        cost = 0
        motion = []
        limits = []
        other_limits = []  # on the speed's norm, and from walls
        clearances = []
        before = start
        for t in range(horizon):
            control = stages[:m, t]
            relative = stages[m:-2, t]
            slacks = stages[-2:, t]
            state = origin + relative
            cost += casadi.sumsqr(state[:d] - targets[:, t])
            cost += casadi.dot(problem.effort, control**2)
            if world.sensor.has_camera:
                heading = state[problem.heading]
                facing = casadi.vertcat(casadi.cos(heading), casadi.sin(heading))
                cost -= look[2, t] * casadi.dot(look[:2, t] - state[:2], facing)
            if problem.route_heading:
                error = state[problem.route_heading.entry] - route[0, t]
                cost += 2 * route[1, t] * (1 - casadi.cos(error))
            cost += casadi.sumsqr(slacks) / 2
            intrusion = slacks[0] * casadi.sqrt(compliance[t])
            excess = slacks[1] * casadi.sqrt(compliance[t] / _LIMIT_STIFFNESS)
            motion.append(state - f(before, control))
            limits += [excess + relative[self._limited], excess - relative[self._limited]]
            for limit in round_limits:
                if t >= limit.first_stage:
                    velocity = stages[limit.entry : limit.entry + d, t]
                    other_limits.append(
                        excess + limit.offset - casadi.DM(limit.normals[:, :d]) @ velocity
                    )
            for side in range(t * sides, (t + 1) * sides):
                other_limits.append(excess + half_space_clearance(state[:2], walls[:, side]))
            for o in range(count):
                clearances.append(clearance(relative[:d], sets[:, t * count + o]) + intrusion)
            before = state

        y = casadi.vec(stages)
        g = casadi.vertcat(*motion, *limits, *other_limits, *clearances)
        self._other_rows = sum(rows.numel() for rows in other_limits)
        p = casadi.vertcat(*map(casadi.vec, (start, targets, look, route, walls, compliance, sets)))
        options = {"ipopt": _IPOPT, "print_time": False, "show_eval_warnings": False}
        options["calc_lam_p"] = False
        self._ipopt = casadi.nlpsol("ocp", "ipopt", {"x": y, "p": p, "f": cost, "g": g}, options)
        self._constraints = casadi.vertcat(g, y)
        self._symbols = [y, p]
        self._cost = cost
        self._expansion: Any = None

    def solve(self, instance: Instance, start: Point) -> Point | None:
        """A local optimum by IPOPT, which stands in for the paper's WORHP; None on failure."""
        low, high = self._bounds(instance)
        size = start.stages.size
        bounds = {"lbg": low[:-size], "ubg": high[:-size], "lbx": low[-size:], "ubx": high[-size:]}
        found = self._ipopt(x0=start.stages.ravel(), p=self._parameters(instance), **bounds)
        if not self._ipopt.stats()["success"]:
            return None
        multipliers = np.concatenate([found["lam_g"].full(), found["lam_x"].full()]).ravel()
        return Point(found["x"].full().reshape(start.stages.shape), multipliers)

    def solve_as_quadratic(self, instance: Instance, start: Point) -> Point | None:
        """The optimum by OSQP, for a linear robot among half-spaces; None on failure."""
        program = self.subproblem(instance, start)
        found = program and solve_quadratic(program, start.multipliers)
        return found and Point(start.stages + found[0].reshape(start.stages.shape), found[1])

    def subproblem(self, instance: Instance, about: Point) -> QuadraticProgram | None:
        """The QP in the step from `about`; None where the model has no finite derivative."""
        if self._expansion is None:
            y = self._symbols[0]
            constraints = self._constraints
            terms = [*casadi.hessian(self._cost, y), casadi.jacobian(constraints, y), constraints]
            self._expansion = casadi.Function("expansion", self._symbols, terms)
        terms = self._expansion(about.stages.ravel(), self._parameters(instance))
        if not all(term.is_regular() for term in terms):
            return None
        hessian, rows = (sparse.csc_matrix(term.sparse()) for term in terms[::2])
        gradient, values = (term.full().ravel() for term in terms[1::2])
        low, high = self._bounds(instance)
        return QuadraticProgram(hessian, gradient, rows, low - values, high - values)

    def point(self, states: Floats, controls: Floats) -> Point:
        """A trajectory as a starting point, with no slack and no multipliers."""
        relative = states[1:].copy()
        relative[:, : self._problem.dimension] -= states[0, : self._problem.dimension]
        stages = np.hstack([controls, relative, np.zeros((len(controls), 2))])
        return Point(stages, np.zeros(self._constraints.numel()))

    def duals(self, instance: Instance, point: Point) -> Floats:
        """λ (T, N) ≥ 0: by how much the cost falls for each metre that a constraint gives way."""
        last = len(point.multipliers) - point.stages.size
        return -point.multipliers[last - instance.exists.size : last].reshape(instance.exists.shape)

    def _parameters(self, instance: Instance) -> Floats:
        problem = self._problem
        parts = instance.state, problem.targets, problem.look, problem.facing, problem.walls
        return np.concatenate(
            [part.ravel() for part in (*parts, problem.compliance, instance.keep_outs)]
        )

    def _bounds(self, instance: Instance) -> tuple[Floats, Floats]:
        """Of the constraints and then of the variables."""
        problem = self._problem
        m = self._m
        n = len(instance.state)
        horizon = len(problem.compliance)
        limits = problem.limits[m:].copy()
        limits[: problem.dimension] -= instance.state[: problem.dimension, None]
        sides = np.tile((limits[self._limited] * [1, -1]).T.ravel(), horizon)
        margins = np.where(instance.exists, problem.margin, -np.inf).ravel()
        floors = np.concatenate([sides, np.zeros(self._other_rows), margins])
        stage = np.tile([-np.inf, np.inf], (m + n + 2, 1))
        stage[:m] = problem.limits[:m]
        if not instance.is_soft:
            stage[-2:] = 0.0
        equal = np.zeros(horizon * n)
        least, most = np.tile(stage, (horizon, 1)).T
        return (
            np.concatenate([equal, floors, least]),
            np.concatenate([equal, np.full(len(floors), np.inf), most]),
        )
