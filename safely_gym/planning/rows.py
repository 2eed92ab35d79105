"""Linear constraints on a trajectory, in the form that the QP solver takes.

A trajectory is one vector y = (u₀, x₁, u₁, x₂, …). Stage t holds the control u[t] and the state
x[t + 1]. A row asks of a step δy that

    x · δy[first] + y · δy[first + stride] + z · δy[first + 2 stride] + slack ≥ gap,

so `gap` is positive where the present trajectory breaks it. A slack s costs s² / (2 compliance).
Each row has a slack of its own, and the rows of one `group` share another.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from safely_gym.compiled import inlined
from safely_gym.planning.vectors import Vector

Records = NDArray[Any]

ROW = np.dtype(
    [
        ("name", np.int64),  # slot · T + stage: the same constraint from one solve to the next
        ("first", np.uint32),
        ("stride", np.uint32),
        ("group", np.int64),  # the stage, for keep-out rows; else −1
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


@inlined
def put_row(
    row: Any, name: int, first: int, stride: int, normal: Vector, gap: float, compliance: float
) -> None:
    row.name, row.first, row.stride, row.group = name, first, stride, -1
    row.x, row.y, row.z = normal
    row.gap, row.compliance = gap, compliance
