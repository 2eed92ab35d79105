"""What the constraints that keep a plan away from obstacles have in common."""

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import kernel
from safely_gym.model.world import World
from safely_gym.planning.forecast.modes import Modes
from safely_gym.planning.parts import Term
from safely_gym.planning.solver.program import Program, Records
from safely_gym.planning.solver.stages import Trajectory


class KeepOutTerm(Term):
    """A term with `slots_per_mode` adjacent slots for each mode, in the order of their keys."""

    def __init__(self, world: World, modes: Modes, slots_per_mode: int) -> None:
        self.world = world
        self.modes = modes
        self.slots = slots_per_mode * len(modes.key)
        self._slots_per_mode = slots_per_mode

    def locate(self, program: Program, first_slot: int) -> None:
        """Note where the solver has put the term's rows."""
        self._stages = len(program.controls)
        self._first_slot = first_slot

    def mode_duals(self, trajectory: Trajectory) -> Floats:
        """λ (T, modes in use): the fall in cost for each metre that a keep-out set gives way."""
        by_key = np.zeros((self.world.safety.horizon, len(self.modes.key)))
        _add_duals(trajectory.duals, self._stages, self._first_slot, self._slots_per_mode, by_key)
        return by_key.take(self.modes.key[: self.modes.count.item()], axis=1)

    def relevance(self, trajectory: Trajectory, discounts: Floats) -> Floats:
        """(N,): each obstacle's duals, summed over the steps with the weights `discounts` (T,)."""
        by_mode = discounts.dot(self.mode_duals(trajectory))
        owners = self.modes.obstacle[: len(by_mode)]
        return np.bincount(owners, by_mode, len(self.world.obstacles)).astype(float, copy=False)


@kernel
def _add_duals(
    duals: Records, stages: int, first_slot: int, slots_per_mode: int, by_key: Floats
) -> None:
    for k in range(len(duals)):
        slot, stage = divmod(duals[k].name, stages)
        key = (slot - first_slot) // slots_per_mode
        if 0 <= key < by_key.shape[1] and stage < len(by_key):
            by_key[stage, key] += duals[k].value
