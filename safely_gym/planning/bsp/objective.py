"""The covariances' traces as a term of the tuned solver's objective.

The solver's loop compiles this in, so it counts among the sources of safely_gym.compiled's cache.
"""

import math
from typing import NamedTuple

from safely_gym.arrays import Floats
from safely_gym.planning.bsp.covariances import Filter, add_traces
from safely_gym.planning.keep_out import Ellipsoids
from safely_gym.planning.problem import Problem
from safely_gym.planning.rounds import _append_rows, register_constraints
from safely_gym.planning.rows import Records, put_row


class WithTraces(NamedTuple):
    """Keep-out ellipsoids, and the traces as a penalty. It needs one slot more than they do."""

    ellipsoids: Ellipsoids
    filter: Filter
    sharpness: float
    weight: float
    gradient: Floats  # (T, m + n): the solver's own, to be added to
    curvature: Floats


def _rows_and_traces(
    terms: WithTraces, problem: Problem, states: Floats, rows: Records, count: int
) -> tuple[int, float, float]:
    count, penalty, _ = _append_rows(terms.ellipsoids, problem, states, rows, count)
    traces = add_traces(
        terms.filter, states, terms.sharpness, terms.weight, terms.gradient, terms.curvature
    )
    # A row that no step can change puts the traces into the QP's value, as the cost of its slack.
    put_row(rows[count], len(rows) - 1, 0, 0, (0.0, 0.0, 0.0), math.sqrt(2 * max(traces, 0.0)), 1.0)
    # The solver ranks feasible plans without their penalties, so none is called feasible.
    return count + 1, penalty + traces, math.inf


register_constraints(WithTraces, _rows_and_traces)
