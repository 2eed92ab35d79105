"""The QPs of `safely`, captured from real episodes, on our solver, DAQP, OSQP and PIQP.

python benchmarks/qp_solvers.py [--episodes 2]

Each step's first QP is taken, with the multipliers of the step before as a warm start. Every
solver gets it with the dynamics eliminated and the Hessian already I, as ours does. OSQP and PIQP
also get it in sparse form, with the dynamics as equalities. The peers report their own times.
"""

import argparse
import time
from collections import defaultdict
from operator import itemgetter
from typing import Any, NamedTuple

import daqp
import gymnasium as gym
import numpy as np
import osqp
import piqp
from numba import njit
from reporting import machine, milliseconds, print_table
from scipy import sparse
from threadpoolctl import threadpool_limits

from safely_gym import make_agent
from safely_gym.compiled import KERNEL_OPTIONS
from safely_gym.evaluation.episode import run_episode
from safely_gym.planning.solver import active_set

REPEATS = 2  # the quickest counts, so that no solver pays for a cold cache
AGREEMENT = 1e-3  # of the optimal value, and in m or the controls' units for a constraint


class Captured(NamedTuple):
    """The arguments of `active_set.solve`, and the linearised dynamics."""

    basis: np.ndarray
    gradient: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    compliance: np.ndarray
    start: np.ndarray
    jacobians: np.ndarray
    cost: float
    work: active_set.Workspace


class Form(NamedTuple):
    """Minimise ½ vᵀ diag(hessian) v + linearᵀv subject to low ≤ rows v ≤ high."""

    hessian: np.ndarray
    linear: np.ndarray
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray
    multipliers: np.ndarray  # the warm start: positive on an upper bound


def capture(world: str, episodes: int) -> list[Captured]:
    env = gym.make(f"Safely/{world}-v0")
    agent, captured = make_agent("safely", env), []
    solver = agent.planner.parts.search.solver
    program = solver.program
    plain_improve = solver.improve

    def improve(guess: Any, *limits: Any) -> Any:
        plain_improve(guess, 1, 0.0)  # leaves the first QP's basis
        cost = plain_improve(guess, 0, 0.0).cost  # and its rows and gradient
        qp = Captured(
            basis=solver.memory.basis.copy(),
            gradient=program.gradient.copy(),
            weights=program.curvature.copy(),
            rows=program.rows[: program.row_count[0]].copy(),
            compliance=program.compliance.copy(),
            start=guess.duals.copy(),
            jacobians=solver.riccati.jacobians.copy(),
            cost=cost,
            work=solver.qp,
        )
        captured.append(qp)
        return plain_improve(guess, *limits)

    solver.improve = improve
    for seed in range(episodes):
        run_episode(env, agent, seed)
    return captured


def forms(qp: Captured) -> dict[str, Form]:
    """Both have a slack for each step, scaled to cost ½ s², and two-sided rows for the limits."""
    (horizon, width), rows = qp.gradient.shape, qp.rows
    n = qp.jacobians.shape[1] - 1
    m, every, groups = width - n, np.arange(len(rows)), rows["group"]
    on_steps, on_slacks = np.zeros((len(rows), len(qp.basis))), np.zeros((len(rows), horizon))
    for k, name in enumerate("xyz"):
        on_steps[every, rows["first"] + k * rows["stride"]] += rows[name]
    on_slacks[every, groups] = np.where(groups >= 0, np.sqrt(qp.compliance[groups]), 0.0)
    earlier = dict(qp.start.tolist())
    multipliers = -np.array([earlier.get(name, 0.0) for name in rows["name"].tolist()])
    is_upper = (groups < 0) & (rows["x"] < 0)  # each has its lower limit in the slot before
    places = {name: place for place, name in enumerate(rows["name"].tolist())}
    before = [places[name - horizon] for name in rows["name"][is_upper].tolist()]
    high = np.full(len(rows), np.inf)
    high[before] = -rows["gap"][is_upper]
    multipliers[before] -= multipliers[is_upper]
    on_steps, on_slacks = on_steps[~is_upper, : horizon * width], on_slacks[~is_upper]
    bounds = rows["gap"][~is_upper], high[~is_upper], multipliers[~is_upper]

    basis = qp.basis[: horizon * width, : horizon * m]
    condensed = Form(
        np.ones(horizon * (m + 1)),
        np.append(basis.T @ qp.gradient.ravel(), np.zeros(horizon)),
        np.hstack([on_steps @ basis, on_slacks]),
        *bounds,
    )
    motion = np.zeros((horizon, n, n + horizon * (width + 1)))
    for t, jacobian in enumerate(qp.jacobians):
        motion[t, :, t * width : (t + 1) * width + n] = np.hstack([jacobian[:n], -np.eye(n)])
    motion = motion.reshape(horizon * n, -1)[:, n:]  # the first state is given
    curvature = np.append(np.abs(qp.jacobians[:, n]).ravel()[n:], np.zeros(n))
    hessian = np.append(qp.weights.ravel() + curvature, np.ones(horizon))
    linear, inequalities = (
        np.append(qp.gradient, np.zeros(horizon)),
        np.hstack([on_steps, on_slacks]),
    )
    costates = np.linalg.lstsq(motion.T, -linear - inequalities.T @ bounds[2])[0]
    extended = map(np.append, bounds, (np.zeros(len(motion)), np.zeros(len(motion)), costates))
    stacked = np.vstack([inequalities, motion])
    return {"condensed": condensed, "sparse": Form(hessian, linear, stacked, *extended)}


@njit(**KERNEL_OPTIONS)
def _active_set(basis, gradient, rows, compliance, work, step, duals, active):
    active_set.note_basis(basis, work)
    return active_set.solve(basis, gradient, rows, compliance, np.inf, work, step, duals, active)


def by_active_set(qp: Captured) -> tuple[float, float]:
    """The seconds taken and the optimal value."""
    duals, step = np.zeros(len(qp.work.members), qp.start.dtype), np.zeros(len(qp.basis))
    active = min(len(qp.start), len(duals))
    duals[:active] = qp.start[:active]
    arguments = qp.basis, qp.gradient, qp.rows, qp.compliance, qp.work, step, duals, active
    began = time.perf_counter()
    value = _active_set(*arguments)[1]
    return time.perf_counter() - began, value


def by_daqp(form: Form) -> tuple[float, float, np.ndarray]:
    """The seconds for solving and for setting up, and the solution. The two below do the same."""
    arguments = np.diag(form.hessian), form.linear, form.rows, np.minimum(form.high, 1e30), form.low
    solution, _, _, info = daqp.solve(*arguments, dual_start=form.multipliers, iter_limit=2_000)
    return info["solve_time"], info["setup_time"], solution


def by_osqp(form: Form) -> tuple[float, float, np.ndarray]:
    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(np.diag(form.hessian)),
        form.linear,
        sparse.csc_matrix(form.rows),
        form.low,
        form.high,
        eps_abs=1e-4,
        eps_rel=1e-4,
        eps_prim_inf=1e-9,
        check_dualgap=False,
        adaptive_rho_interval=25,
        max_iter=4_000,
        verbose=False,
    )
    solver.warm_start(x=np.zeros(len(form.linear)), y=form.multipliers)
    result = solver.solve(raise_error=False)
    return result.info.solve_time, result.info.setup_time, result.x


def by_piqp(form: Form) -> tuple[float, float, np.ndarray]:
    """An interior-point method, which takes no warm start."""
    equal = form.low == form.high
    solver = piqp.SparseSolver() if equal.any() else piqp.DenseSolver()
    matrix = sparse.csc_matrix if equal.any() else np.asfortranarray
    settings = solver.settings
    settings.eps_abs, settings.eps_rel, settings.compute_timings = 1e-4, 1e-6, True
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 1e-4, 1e-5
    equalities = matrix(form.rows[equal]), form.low[equal]
    inequalities = matrix(form.rows[~equal]), form.low[~equal], form.high[~equal]
    solver.setup(matrix(np.diag(form.hessian)), form.linear, *equalities, *inequalities)
    solver.solve()
    return solver.result.info.solve_time, solver.result.info.setup_time, solver.result.x.copy()


PEERS = {
    "DAQP, condensed": by_daqp,
    "OSQP, condensed": by_osqp,
    "OSQP, sparse": by_osqp,
    "PIQP, condensed": by_piqp,
    "PIQP, sparse": by_piqp,
}
OURS = "Our active set, condensed"


def agrees(form: Form, solution: np.ndarray, cost: float, value: float) -> bool:
    found = form.hessian @ solution**2 / 2 + form.linear @ solution
    applied = form.rows @ solution
    broken = np.maximum(form.low - applied, applied - form.high).max()
    return bool(abs(found - value) <= AGREEMENT * (abs(cost + value) + 1) and broken <= AGREEMENT)


def compare(world: str, episodes: int) -> list[list[str]]:
    captured = capture(world, episodes)
    seconds, agreed = defaultdict(list), defaultdict(list)
    for qp in captured:
        both = forms(qp)
        taken, value = min(by_active_set(qp) for _ in range(REPEATS))
        seconds[OURS].append((taken, 0.0))
        for name, solve in PEERS.items():
            form = both[name.split(", ")[1]]
            *taken, solution = min((solve(form) for _ in range(REPEATS)), key=itemgetter(0))
            seconds[name].append(taken)
            agreed[name].append(agrees(form, solution, qp.cost, value))
    return [
        [
            f"{world}, {len(captured)} QPs" if name == OURS else "",
            name,
            *(milliseconds(each(np.array(times)[:, 0])) for each in (np.median, np.mean, np.max)),
            milliseconds(np.sum(times) / len(times)),
            f"{np.mean(agreed[name]):.0%}" if name in agreed else "",
        ]
        for name, times in seconds.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=2, help="for each world")
    episodes = parser.parse_args().episodes
    with threadpool_limits(1):
        rows = [row for world in ("Cube", "Dubins", "Crowd") for row in compare(world, episodes)]
    print_table(
        [
            "World",
            "Solver and form",
            "Median",
            "Mean",
            "Longest",
            "Mean with set-up",
            "Agrees with ours",
        ],
        rows,
    )
    print(f"{machine()}.")


if __name__ == "__main__":
    main()
