"""The QP solver against DAQP, on problems with shared slacks and any warm start."""

import daqp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from safely_gym.compiled import KERNEL_OPTIONS
from safely_gym.planning.solver import active_set
from safely_gym.planning.solver.blocks import padded
from safely_gym.planning.solver.program import DUAL, ROW

SIZE, OUTPUTS, COUNT, GROUPS = 20, 30, 60, 4


@pytest.fixture(scope="module")
def solve():
    import numba

    return numba.njit(**KERNEL_OPTIONS)(active_set.solve.py_func)


def random_problem(random):
    basis = np.zeros((OUTPUTS, padded(SIZE)))
    basis[:, :SIZE] = random.normal(size=(OUTPUTS, SIZE))
    rows = np.zeros(COUNT, dtype=ROW)
    rows["name"], rows["stride"] = np.arange(COUNT), 1
    rows["first"] = random.integers(OUTPUTS - 2, size=COUNT)
    rows["group"] = random.integers(-1, GROUPS, size=COUNT)
    rows["compliance"] = 10 ** random.uniform(-4, -1, COUNT)
    for field in ("x", "y", "z", "gap"):
        rows[field] = random.normal(size=COUNT)
    return basis, random.normal(size=(GROUPS, 5)), rows, 10 ** random.uniform(-3, 0, GROUPS)


def by_daqp(basis, gradient, rows, compliance):
    """With every slack as a variable."""
    y = basis[:, :SIZE]
    normals = sum(rows[field][:, None] * y[rows["first"] + i] for i, field in enumerate("xyz"))
    matrix = np.hstack([normals, rows["group"][:, None] == np.arange(GROUPS), np.eye(COUNT)])
    hessian = np.diag(np.concatenate([np.ones(SIZE), 1 / compliance, 1 / rows["compliance"]]))
    linear = np.zeros(len(hessian))
    linear[:SIZE] = gradient.ravel() @ y[: gradient.size]
    limits = np.full(COUNT, 1e30), rows["gap"].copy(), np.zeros(COUNT, dtype=np.int32)
    x, value, status, details = daqp.solve(hessian, linear, matrix, *limits)
    assert status == 1
    return y @ x[:SIZE], value, -details["lam"]


@given(seed=st.integers(0, 10_000), warm=st.integers(0, 50))
def test_agrees_with_daqp_from_any_start(solve, seed, warm):
    random = np.random.default_rng(seed)
    problem = random_problem(random)
    work = active_set.make_workspace(np.full(OUTPUTS, SIZE), 64, COUNT, GROUPS)
    step, duals = np.zeros(OUTPUTS), np.zeros(64, dtype=DUAL)
    duals["name"][:warm] = random.permutation(COUNT)[:warm]
    duals["value"][:warm] = random.exponential(size=warm)
    active, value, solved = solve(*problem, np.inf, work, step, duals, warm)

    expected_step, expected_value, expected_duals = by_daqp(*problem)
    assert solved and value == pytest.approx(expected_value, rel=1e-6)
    assert step == pytest.approx(expected_step, abs=1e-4)
    found = np.bincount(duals["name"][:active], duals["value"][:active], COUNT)
    assert found == pytest.approx(expected_duals, rel=1e-3, abs=1e-3)

    _, bound, solved = solve(*problem, value - 1, work, step, duals, 0)
    assert value - 1 < bound <= value + 1e-6 * abs(value)
