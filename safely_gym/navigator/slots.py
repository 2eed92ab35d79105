"""Which of a planner's obstacles stands for which track."""

from collections.abc import Hashable, Mapping
from dataclasses import fields, replace

import numpy as np

from safely_gym.model.world import Obstacles, World
from safely_gym.navigator.tracker import Track, index_named


class Slots:
    """A planner's slots repeat the world's obstacles, as often as the tracks need.

    A planner fixes each slot's A and B when it is built, so a track needs a slot with its own.
    """

    def __init__(self, world: World) -> None:
        self.of: dict[Hashable, int] = {}  # a name's slot, which it keeps until it is released
        self._world = world
        self._copies = 1
        self._just_released: set[int] = set()
        obstacles = world.obstacles
        matrices = np.concatenate([obstacles.transition, obstacles.noise_input], axis=2)
        first_with: dict[bytes, int] = {}
        self._kinds = [first_with.setdefault(m.tobytes(), i) for i, m in enumerate(matrices)]

    def __len__(self) -> int:
        return self._copies * len(self._kinds)

    def world(self) -> World:
        """A copy of the world with an obstacle for each slot. Its radii may be written to."""
        own = self._world.obstacles
        repeated = {
            field.name: np.concatenate([getattr(own, field.name)] * self._copies)
            for field in fields(Obstacles)
        }
        return replace(self._world, obstacles=Obstacles(**repeated))

    def release(self, name: Hashable) -> None:
        if name in self.of:
            self._just_released.add(self.of.pop(name))

    def clear(self) -> None:
        self.of.clear()
        self._just_released.clear()

    def assign(self, tracks: Mapping[Hashable, Track]) -> list[int]:
        """Give a slot to each track that has none, and return those slots.

        A name that is a slot's index gets that slot if it can, as in the environment.
        """
        waiting = [name for name in tracks if name not in self.of]
        taken = set(self.of.values())
        for name in sorted(waiting, key=lambda name: index_named(name, len(self)) is None):
            kind = self._kinds[tracks[name].like]
            slot = index_named(name, len(self))
            if slot is None or slot in taken or self._kind_of(slot) != kind:
                slot = self._free_slot(kind, taken)
            self.of[name] = slot
            taken.add(slot)
        self._just_released.clear()
        return [self.of[name] for name in waiting]

    def _kind_of(self, slot: int) -> int:
        return self._kinds[slot % len(self._kinds)]

    def _free_slot(self, kind: int, taken: set[int]) -> int:
        """One that was empty at the last step if possible, so that a predictor sees a new track."""
        free = [s for s in range(len(self)) if s not in taken and self._kind_of(s) == kind]
        if not free:
            self._copies *= 2
            return self._free_slot(kind, taken)
        return min(free, key=self._just_released.__contains__)
