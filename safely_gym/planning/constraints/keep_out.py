"""What the constraints that keep a plan away from obstacles have in common."""

import numpy as np

from safely_gym.arrays import Floats, Ints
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
        self._layout = len(program.controls), first_slot, self._slots_per_mode

    def mode_duals(self, trajectory: Trajectory) -> Floats:
        """λ (T, modes in use): the fall in cost for each metre that a keep-out set gives way."""
        stages, first_slot, slots_per_mode = self._layout
        horizon = self.world.safety.horizon
        names = trajectory.duals["name"] - first_slot * stages
        is_own = (names >= 0) & (names < self.slots * stages)
        by_name = np.zeros(self.slots * stages)
        by_name[names[is_own]] = trajectory.duals["value"][is_own]
        by_key = by_name.reshape(-1, slots_per_mode, stages).sum(axis=1)
        return by_key[self.modes.key[: self.modes.count.item()], :horizon].T

    def relevance(self, trajectory: Trajectory, discounts: Floats) -> Floats:
        """(N,): each obstacle's duals, summed over the steps with the weights `discounts` (T,)."""
        relevance = np.zeros(len(self.world.obstacles))
        count = self.modes.count.item()
        modes = self.modes.key[:count], self.modes.obstacle[:count]
        _add_relevance(trajectory.duals, *self._layout, *modes, discounts, relevance)
        return relevance


@kernel
def _add_relevance(
    duals: Records,
    stages: int,
    first_slot: int,
    slots_per_mode: int,
    keys: Ints,
    obstacles: Ints,
    discounts: Floats,
    relevance: Floats,
) -> None:
    for dual in duals:
        slot, stage = divmod(dual.name, stages)
        key = (slot - first_slot) // slots_per_mode
        for k in range(len(keys) if key >= 0 and stage < len(discounts) else 0):
            if keys[k] == key:
                relevance[obstacles[k]] += discounts[stage] * dual.value
