"""People who walk between places in a building. See docs/crowds.md."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from safely_gym.arrays import Bools, Floats, Ints
from safely_gym.envs.crowds import floor_plan
from safely_gym.envs.crowds.building import Building
from safely_gym.envs.crowds.errands import Errands, run_errands
from safely_gym.envs.crowds.simulation import CrowdSimulation
from safely_gym.envs.crowds.walking import Manners
from safely_gym.envs.reward import RewardWeights
from safely_gym.errors import InputError
from safely_gym.model import orca
from safely_gym.model.observed_walls import MAX_SEGMENTS, walls_from_array
from safely_gym.model.wall_format import check_endpoints
from safely_gym.model.world import World
from safely_gym.tables import Table

MAX_PEOPLE = 100

_RADIUS_SPREAD = 0.8  # the smallest person's radius, as a share of the largest's
_SPEEDS = (0.8, 1.4)  # m/s
_NEIGHBOUR_RANGE = 4.0  # m
_SPOTS = 400  # in a generated plan, which must be quick to prepare
_MAP_SPOTS = 2000


class Indoor(CrowdSimulation):
    """Episodes in the world's own walls, or else each in a floor plan of its own."""

    manners = Manners(horizon=2.0, padding=0.05, is_polite=True)

    def __init__(
        self, world: World, weights: RewardWeights, batch: int, options: Mapping[str, Any]
    ) -> None:
        _check_fit(world)
        super().__init__(world, weights, batch, options)
        if not self._walking.by_orca:
            raise InputError(f"{world.name}: people indoors move by orca, and by no other crowd=.")
        self._plans = np.zeros((batch if world.walls_vary else 0, MAX_SEGMENTS, 4))
        self._errands: dict[int, Errands] = {}  # by episode
        self._shared: tuple[Building, Errands] | None = None
        if world.walls is not None:
            generator = np.random.default_rng(0)  # the places belong to the map, whatever the seed
            building = Building(world, world.walls, generator, _MAP_SPOTS)
            building.scatter(building.spots[0], building.spots[-1], generator)  # do they all fit?
            self._shared = (building, self._errands_in(building))

    def reset(
        self, mask: Bools, keys: Ints | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        if options and keys is not None and self.world.walls_vary:
            table = Table(options, ("start", "goal"), "reset options")
            for key in keys.tolist():
                self._check_given_ends(table, np.random.default_rng(key))
        super().reset(mask, keys, options)

    def observation(self, index: int) -> dict[str, Floats]:
        observation = super().observation(index)
        if self.world.walls_vary:
            observation["walls"] = self._plans[index].copy()
        return observation

    def observations(self) -> dict[str, Floats]:
        observations = super().observations()
        if self.world.walls_vary:
            observations["walls"] = self._plans.copy()
        return observations

    def _check_given_ends(self, options: Table, generator: np.random.Generator) -> None:
        """Refuse a start or a goal in the coming episode's walls, before anything has changed."""
        start, goal = self.endpoints(options)
        walls = walls_from_array(floor_plan.draw_floor_plan(self.world.bounds, generator))
        check_endpoints(
            options,
            replace(self.world, walls=walls),
            start[:2] if "start" in options else None,
            goal if "goal" in options else None,
        )

    def _open_scenes(self, mask: Bools, draws_start: bool, draws_goal: bool) -> None:
        for b in np.flatnonzero(mask).tolist():
            generator = np.random.default_rng(int(self.state.key[b]))
            building, self._errands[b] = self._shared or self._generate(b, generator)
            start = self.state.robot[b, :2]
            goal = self.state.goal[b]
            if draws_start and draws_goal:
                start[:] = generator.choice(building.spots)
            elif draws_start:
                start[:] = building.far_from(goal, generator)
            if draws_goal:
                goal[:] = building.far_from(start, generator)
            self._place_people(b, building, generator)

    def _generate(self, b: int, generator: np.random.Generator) -> tuple[Building, Errands]:
        assert self.contact is not None
        self._plans[b] = floor_plan.draw_floor_plan(self.world.bounds, generator)
        self.contact.walls[b] = walls_from_array(self._plans[b])
        building = Building(self.world, self.contact.walls[b], generator, _SPOTS)
        return building, self._errands_in(building)

    def _errands_in(self, building: Building) -> Errands:
        workspace = orca.make_workspace(len(self.world.obstacles) + 1, building.walls)
        walking = self._walking._replace(workspace=workspace)
        return Errands(building.roadmap.graph, building.ways, walking)

    def _place_people(self, b: int, building: Building, generator: np.random.Generator) -> None:
        people = self.frames[b, 0]
        count = len(people)
        x, y = building.scatter(self.state.robot[b, :2], self.state.goal[b], generator).T
        largest = self.world.obstacles.radius - self.world.robot.radius
        people[:] = 0
        people["position"] = x + 1j * y
        people["radius"] = largest * generator.uniform(_RADIUS_SPREAD, 1.0, count)
        people["top_speed"] = generator.uniform(*_SPEEDS, count)
        people["neighbour_range"] = _NEIGHBOUR_RANGE
        people["place"] = generator.integers(len(building.places), size=count)

    def _simulate(self, mask: Bools, first: int, last: int, sees_robot: bool) -> None:
        for b in np.flatnonzero(mask).tolist():
            run_errands(self._errands[b], self.frames, self.state, b, first, last, sees_robot)

    def _may_robot_matter(self, mask: Bools) -> Bools:
        return np.zeros_like(mask)


def _check_fit(world: World) -> None:
    if len(world.obstacles) > MAX_PEOPLE:
        raise InputError(
            f"{world.name}: a building holds at most {MAX_PEOPLE} people, "
            f"not {len(world.obstacles):,}."
        )
    size = np.ptp(world.bounds, axis=1)
    if world.walls_vary and (
        np.any(size < floor_plan.SMALLEST) or np.any(size > floor_plan.LARGEST)
    ):
        limits = ("{:g} × {:g}".format(*each) for each in (floor_plan.SMALLEST, floor_plan.LARGEST))
        raise InputError(
            f"{world.name}: a generated floor plan needs bounds from {' to '.join(limits)} m, "
            f"not {size[0]:g} × {size[1]:g}. For another building, give map=."
        )
