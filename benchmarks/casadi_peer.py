"""The paper's problem as an expert would write it in CasADi: the peer in speed.py.

It is built once, in multiple-shooting form, and started from the last solution. The cost, the
bounds and the ellipsoids are those of `safely`. The ellipsoids come from our compiled kernels,
and there is no refinement, since the duals are read off the program: both favour the peer.
"""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.world import World
from safely_gym.planning.constraints.ellipsoids import Ellipsoids
from safely_gym.planning.forecast.modes import Modes
from safely_gym.planning.parts import Search, Step
from safely_gym.planning.plan import KeepOuts
from safely_gym.planning.presets.reference import ReferencePlanner
from safely_gym.planning.reference.problem import Problem
from safely_gym.planning.solver.stages import NO_DUALS, Trajectory
from safely_gym.planning.vectors import unpack

# Found by a search on tuning seeds, for the least time that leaves the episodes as good. With a
# looser tolerance the robot stalls short of the goal. CasADi gives Fatrop no starting multipliers.
COST_SCALE = 0.02
SLACK_PRICE = 6.0  # of one metre at the last step, in scaled cost; earlier steps pay more
_STOP = {"max_iter": 60, "tol": 1e-3, "compl_inf_tol": 1e-2, "constr_viol_tol": 1e-3}
_START = {"print_level": 0, "mu_init": 1e-2, "bound_push": 1e-3, "bound_frac": 1e-3}
OPTIONS = {
    "fatrop": _STOP | _START | {"linsol_it_ref": False},
    "ipopt": _STOP
    | _START
    | {"sb": "yes", "mu_strategy": "adaptive", "warm_start_init_point": "yes"},
}


class CasadiSearch(Search):
    """Stage t holds x[t], u[t] and the slack s[t]: the order in which Fatrop finds the stages."""

    def __init__(self, world: World, problem: Problem, modes: Modes, method: str) -> None:
        self._world = world
        self._problem = problem
        self._modes = modes
        targets = np.zeros((world.safety.horizon, 3))  # only our own solver reads these
        self._ellipsoids = Ellipsoids(world, modes, targets, between_samples=True)
        self._method = method
        self.solves = 0
        self.failures = 0
        self._build()

    def _build(self) -> None:
        world, problem = self._world, self._problem
        dynamics, horizon, d = world.robot.dynamics, world.safety.horizon, world.dimension
        n, m, count = dynamics.state_size, dynamics.control_size, len(world.obstacles)
        f, symbol = dynamics.symbolic(), casadi.SX.sym
        start, goal, look = symbol("start", n), symbol("goal", d), symbol("look", 3, horizon)
        # For each step and obstacle: the centre, the size ρ, and the upper triangle of ρ² Q⁺⁻¹.
        sets = symbol("sets", d + 1 + d * (d + 1) // 2, horizon * count)
        variables, constraints = _Rows(), _Rows()
        states = [symbol(f"x{t}", n) for t in range(horizon + 1)]
        cost = 0
        for t, x in enumerate(states):
            variables.add("state", x)
            if t < horizon:
                u = symbol(f"u{t}", m)
                variables.add("control", u)
                constraints.add("dynamics", states[t + 1] - f(x, u), 0, 0)
                if t == 0:
                    constraints.add("start", x - start, 0, 0)
                constraints.add("control", u, *problem.limits[:m].T)
                cost += COST_SCALE * casadi.dot(problem.effort, u**2)
            if t == 0:
                continue
            slack = symbol(f"s{t}")
            variables.add("slack", slack)
            constraints.add("slack", slack, 0, np.inf)
            limited = np.flatnonzero(np.isfinite(problem.limits[m:, 1])).tolist()
            constraints.add("state", x[limited], *problem.limits[m:][limited].T)
            for o in range(count):
                clearance = _clearance(x[:d], sets[:, (t - 1) * count + o])
                constraints.add("keep_out", clearance + slack, problem.margin, np.inf)
            stage = casadi.sumsqr(x[:d] - goal)
            if world.sensor.has_camera:
                heading = x[problem.heading]
                facing = casadi.vertcat(casadi.cos(heading), casadi.sin(heading))
                stage -= look[2, t - 1] * casadi.dot(look[:2, t - 1] - x[:2], facing)
            cost += COST_SCALE * stage + SLACK_PRICE * horizon / t * slack

        program = {
            "x": casadi.vertcat(*variables.symbols),
            "p": casadi.vertcat(start, goal, casadi.vec(look), casadi.vec(sets)),
            "f": cost,
            "g": casadi.vertcat(*constraints.symbols),
        }
        options = {self._method: OPTIONS[self._method], "print_time": False, "calc_lam_p": False}
        options["oracle_options"] = {"cse": True}
        if self._method == "fatrop":
            equality = np.equal(constraints.low, constraints.high).tolist()
            options |= {"structure_detection": "auto", "equality": equality}
        self._solver = casadi.nlpsol("peer", self._method, program, options)
        self._variables = variables.indices(horizon)
        self._constraints = constraints.indices(horizon)

        # A buffer spares the conversions of an ordinary call.
        self._buffer, self._call = self._solver.buffer()
        self._in = {name: np.zeros(self._solver.nnz_in(name)) for name in self._solver.name_in()}
        self._out = {name: np.zeros(self._solver.nnz_out(name)) for name in ("x", "f", "lam_g")}
        self._in["lbx"][:], self._in["ubx"][:] = -np.inf, np.inf
        self._in["lbg"][:], self._in["ubg"][:] = constraints.low, constraints.high
        for name, array in self._in.items():
            self._buffer.set_arg(self._solver.index_in(name), memoryview(array))
        for name, array in self._out.items():
            self._buffer.set_res(self._solver.index_out(name), memoryview(array))

    def best(self, step: Step) -> Trajectory:
        world, given, found = self._world, self._in, self._out
        dynamics, horizon, d = world.robot.dynamics, world.safety.horizon, world.dimension
        later = np.minimum(np.arange(horizon) + 1, horizon - 1)
        if step.is_first:
            given["lam_g0"][:] = 0.0
        else:
            for name, rows in self._constraints.items():
                if name != "start":
                    given["lam_g0"][rows] = found["lam_g"][rows[later]]
        guess = step.guess.controls
        aimed_at = step.guess_states.copy()
        if dynamics.heading is not None:
            aimed_at[:, dynamics.heading] = np.unwrap(aimed_at[:, dynamics.heading])

        centres, shapes, exists = self._sets(step)
        shapes[~exists] = np.eye(d)
        size = np.sqrt(np.einsum("toii->to", shapes) / d)
        metric = np.linalg.inv(shapes) * (size**2)[..., None, None]
        size[~exists] = -1.0

        def depths(states: Floats) -> Floats:
            offsets = states[1:, None, :d] - centres
            return size - np.sqrt(np.einsum("toi,toij,toj->to", offsets, metric, offsets))

        sets = np.concatenate([centres, size[..., None], metric[(..., *np.triu_indices(d))]], -1)
        look = self._problem.look
        given["p"][:] = np.concatenate([step.state, step.target, look.ravel(), sets.ravel()])
        given["x0"][self._variables["state"]] = aimed_at
        given["x0"][self._variables["control"]] = guess
        slacks = (depths(aimed_at) + self._problem.margin).max(axis=1, initial=0.0)
        given["x0"][self._variables["slack"][:, 0]] = slacks
        self._call()
        self.solves += 1
        if not self._buffer.stats()["success"]:
            self.failures += 1
            found["x"][:], found["lam_g"][:] = given["x0"], given["lam_g0"]

        states, controls = dynamics.roll_out(step.state, found["x"][self._variables["control"]])
        intrusions = depths(states)
        self._duals = -found["lam_g"][self._constraints["keep_out"]] / COST_SCALE
        # An interior-point method leaves a small multiplier on every constraint.
        self._duals[intrusions < -0.05] = 0.0
        cost = float(np.sum((states[1:, :d] - step.target) ** 2))
        return Trajectory(controls, states, NO_DUALS, cost, feasible=bool(np.all(intrusions <= 0)))

    def relevance(self, trajectory: Trajectory, discounts: Floats) -> Floats:
        return discounts.dot(self._duals)

    def keep_outs(self, step: Step) -> Callable[[], KeepOuts]:
        return self._ellipsoids.keep_outs(step)

    def _sets(self, step: Step) -> KeepOuts:
        """Our kernel's ellipsoids, with a column for each obstacle."""
        world = self._world
        self._ellipsoids.update(step)
        used = slice(self._modes.count[0])
        owners = self._modes.obstacle[used]
        centres = np.zeros((world.safety.horizon, len(world.obstacles), world.dimension))
        packed = np.zeros((world.safety.horizon, len(world.obstacles), 6))
        centres[:, owners] = self._modes.mean[used, 1:, : world.dimension].swapaxes(0, 1)
        packed[:, owners] = self._ellipsoids.sets.shapes[used].swapaxes(0, 1)
        return KeepOuts(centres, unpack(packed, world.dimension), packed[..., 0] > 0)


def _clearance(position: Any, described: Any) -> Any:
    """About the distance to an ellipsoid, in metres, which scales better than its quadratic."""
    d = position.numel()
    offset, size, squared = position - described[:d], described[d], 1e-6
    for k, (i, j) in enumerate(zip(*np.triu_indices(d), strict=True)):
        squared += (1 if i == j else 2) * described[d + 1 + k] * offset[i] * offset[j]
    return casadi.sqrt(squared) - size


class _Rows:
    """A stack of symbols that remembers where each kind lies."""

    def __init__(self) -> None:
        self.symbols, self.low, self.high, self._where = [], [], [], {}

    def add(self, kind: str, symbols: Any, low: Any = -np.inf, high: Any = np.inf) -> None:
        size, first = symbols.numel(), len(self.low)
        self._where.setdefault(kind, []).append(range(first, first + size))
        self.symbols.append(symbols)
        self.low.extend(np.broadcast_to(low, size))
        self.high.extend(np.broadcast_to(high, size))

    def indices(self, horizon: int) -> dict[str, Any]:
        """For each kind, one row of indices for each step that has it."""
        found = {kind: np.array(rows) for kind, rows in self._where.items()}
        if "keep_out" in found:
            found["keep_out"] = found["keep_out"].reshape(horizon, -1)
        return found


class CasadiPlanner(ReferencePlanner):
    """`safely` with this search. `method` is "fatrop" or "ipopt"."""

    def __init__(self, world: World, method: str) -> None:
        self._method = method
        super().__init__(world)

    def make_search(self, problem: Problem) -> CasadiSearch:
        return CasadiSearch(self.world, problem, self.forecaster.modes, self._method)
