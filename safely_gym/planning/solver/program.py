"""The quadratic program that terms write to, and the rows that state their constraints.

A trajectory of H stages is one vector y = (u₀, x₁, u₁, x₂, …). Stage t holds the control u[t] and
the state x[t + 1]: its m + n *entries*. A row asks of a change δy that

    x · δy[first] + y · δy[first + stride] + z · δy[first + 2 stride] + slack ≥ gap,

so `gap` is positive where the present trajectory breaks it. A slack s costs s² / (2 compliance).
Each row has a slack of its own, and the rows of one `group` share another.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall

Records = NDArray[Any]
Coefficients = tuple[float, float, float]

# How much a row matters, from most to least.
LIMIT = 0  # gives way only if nothing else can: the robot's limits, the bounds and walls
REQUIRED = 1  # a trajectory that breaks it is infeasible, and it gives way at a steep price
PREFERRED = 2  # breaking it only adds to the cost

ROW = np.dtype(
    [
        ("name", np.int64),  # slot · H + stage: the same constraint from one solve to the next
        ("first", np.uint32),
        ("stride", np.uint32),
        ("group", np.int32),  # the stage whose slack it shares, or −1
        ("priority", np.int32),
        ("x", np.float64),
        ("y", np.float64),
        ("z", np.float64),
        ("gap", np.float64),
        ("compliance", np.float64),
    ]
)
DUAL = np.dtype([("name", np.int64), ("value", np.float64)])

FIRM = 1e-10
"""The compliance of a row that should not give. Above 0, so that every QP has a solution."""

FAR = 1e30  # the room of a row that does not count


class Program(NamedTuple):
    """A trajectory, and the quadratic program about it."""

    dimension: int  # d: the state starts with this many coordinates of position
    margin: float  # m: rows aim this far clear, and a smaller gap does not count as a violation
    durations: Ints  # (H,): for how many steps each stage holds its control
    controls: Floats  # (H, m)
    states: Floats  # (H + 1, n): their roll-out, at the end of each stage
    gradient: Floats  # (H, m + n): of the cost
    curvature: Floats  # (H, m + n): the diagonal of the cost's Hessian, at least 0
    compliance: Floats  # (H,): of the slack that a stage's keep-out rows share
    confined: Ints  # (1,): rows on the position count in this many stages, as a rule all
    rows: Records
    row_count: Ints  # (1,)


class Term(Protocol):
    """A cost or a constraint, as the solver sees it."""

    slots: int
    """How many rows it can add at one stage."""

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        """The call that evaluates the term on the program's trajectory.

        A cost adds to the program's gradient and curvature, and returns its value. A constraint
        adds rows, in the slots from `first_slot` on.
        """
        ...


@inlined
def add_row(
    program: Program,
    slot: int,
    stage: int,
    entry: int,
    stride: int,
    coefficients: Coefficients,
    gap: float,
    priority: int,
    compliance: float,
) -> Any:
    """Append and return a row on the stage's entries `entry`, `entry + stride` and so on."""
    row = program.rows[program.row_count[0]]
    program.row_count[0] += 1
    row.name = slot * len(program.controls) + stage
    row.first = stage * program.gradient.shape[1] + entry
    row.stride = stride
    row.group = -1
    row.priority = priority
    row.x, row.y, row.z = coefficients
    is_on_position = 0 <= entry - program.controls.shape[1] < program.dimension
    row.gap = -FAR if is_on_position and stage >= program.confined[0] else gap
    row.compliance = compliance
    return row


@inlined
def add_keep_out(program: Program, slot: int, stage: int, normal: Coefficients, gap: float) -> None:
    """Require that the position at the end of `stage` moves by `gap` along the unit `normal`.

    A stage's keep-out rows share one slack, so the price is for its deepest intrusion.
    """
    position = program.controls.shape[1]
    row = add_row(program, slot, stage, position, 1, normal, gap, REQUIRED, FIRM)
    row.group = stage
