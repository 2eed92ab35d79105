"""An integrator's limit on the norm of its velocity."""

import math

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.world import World
from safely_gym.planning.parts import Term
from safely_gym.planning.solver.program import FIRM, LIMIT, Program, add_row

_SIDES = 24  # of the polygon; between two corners it gives up 0.9 % of the speed
_FACES = 160  # of the polyhedron, which gives up at most 2.4 %


class SpeedLimit(Term):
    """|v| ≤ max_speed at every stage, as the faces nᵀv ≤ b of a polytope inside that ball.

    The rows are the same in every QP, so a linear robot's problem stays a QP, and its solution is
    never clipped. Tangents to the ball would have neither property.
    """

    def __init__(self, world: World) -> None:
        dynamics = world.robot.dynamics
        self.normals, share = inner_polytope(world.dimension)
        self.offset = share * dynamics.max_speed
        self.entry = 0  # a single integrator's velocity is its control
        self.first_stage = 0
        if dynamics.first_speed is not None:
            self.entry = dynamics.control_size + dynamics.first_speed
            # Commands that are already under way settle the velocity until the delay is over.
            self.first_stage = int(dynamics.delay / dynamics.dt + 1e-6)
        self.slots = len(self.normals)

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        arguments = self.normals, self.offset, self.entry, self.first_stage
        return PreparedCall(_speed_rows, program, first_slot, *arguments)


def speed_limits(world: World) -> list[SpeedLimit]:
    """The term for the robot's `max_speed`, or none if it has no such limit."""
    return [SpeedLimit(world)] if world.robot.dynamics.max_speed < math.inf else []


def inner_polytope(dimension: int) -> tuple[Floats, float]:
    """Unit normals (F, 3), and the largest b for which all nᵀv ≤ b together imply |v| ≤ 1."""
    if dimension == 2:
        angles = math.tau * (np.arange(_SIDES) + 0.5) / _SIDES
        normals = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(_SIDES)])
        return normals, math.cos(math.pi / _SIDES)
    from scipy.spatial import ConvexHull  # slow to import, and only this case needs it

    # A Fibonacci lattice spreads the normals evenly over the sphere.
    heights = 1 - 2 * (np.arange(_FACES) + 0.5) / _FACES
    turns = math.pi * (3 - math.sqrt(5)) * np.arange(_FACES)
    rings = np.sqrt(1 - heights**2)
    normals = np.column_stack([rings * np.cos(turns), rings * np.sin(turns), heights])
    return normals, float(-ConvexHull(normals).equations[:, 3].max())


@inlined
def _speed_rows(
    program: Program, first_slot: int, normals: Floats, offset: float, entry: int, first_stage: int
) -> None:
    m = program.controls.shape[1]
    for t in range(first_stage, len(program.controls)):
        velocity = program.controls[t] if entry < m else program.states[t + 1, entry - m :]
        for face in range(len(normals)):
            gap = -offset
            for i in range(program.dimension):
                gap += normals[face, i] * velocity[i]
            inward = (-normals[face, 0], -normals[face, 1], -normals[face, 2])
            add_row(program, first_slot + face, t, entry, 1, inward, gap, LIMIT, FIRM)
