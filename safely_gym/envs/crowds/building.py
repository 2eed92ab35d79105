"""What follows from a building's walls: where one may stand, where people go, and the ways."""

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.envs.crowds.walking import WALL_MARGIN
from safely_gym.errors import InputError
from safely_gym.model.walls.geometry import Walls
from safely_gym.model.walls.roadmap import Roadmap
from safely_gym.model.walls.ways import Ways
from safely_gym.model.world import World

_PLACES = 16
_DRAWS = 50  # rounds of drawing spots, for a map that is mostly solid
_PARTS_TRIED = 20  # separate parts of a map, in the search for the largest
_ROBOT_SLACK = 0.1  # m beyond its radius and margin, on each side of any passage that counts
_SPOT_SLACK = 0.15  # m more, where anyone starts
_WANTED_ROOM = 0.4  # m more, which people keep from walls where they can
_PLACE_CLEARANCE = 1.1  # m from walls, so that nobody pauses in a door or a corridor
_FAR = 0.6  # the shortest task, as a share of the longest from the same point
_SLOWEST_CROSSING = 1 / 3  # m/s: no task needs a higher mean speed to end within the step limit
_PERSON_GAP = 0.1  # m between two bodies at the start
_CLEAR_OF_ENDS = 2.0  # m from the robot's start and goal to a person's start


class Building:
    """The largest connected part of a floor that has room for the people and the robot.

    Args:
        world: its bounds, robot and people.
        walls: the floor's.
        generator: draws the spots.
        spot_count: about how many to draw.

    Attributes:
        spots: (P, 2), points spread evenly over that part, in m.
        places: (Q, 2), those of them that people walk between.
        ways: the ways to the places on `roadmap`, with a first axis of Q on each array.
    """

    def __init__(
        self, world: World, walls: Walls, generator: np.random.Generator, spot_count: int
    ) -> None:
        self.walls = walls
        self._world = world
        self._body = float(world.obstacles.radius.max(initial=0)) - world.robot.radius
        for_robot = world.robot.radius + world.safety.margin + _ROBOT_SLACK
        self._radius = max(self._body + WALL_MARGIN, for_robot)
        spots = self._draw_spots(generator, spot_count)
        self.roadmap = Roadmap(world.bounds, walls, self._radius, _WANTED_ROOM)
        self.spots = self._largest_part(spots)
        self.places = self._choose_places()
        to_each = [self.roadmap.ways_to(place) for place in self.places]
        self.ways = Ways(*map(np.stack, zip(*to_each, strict=True)))

    def far_from(self, point: Floats, generator: np.random.Generator) -> Floats:
        """A spot (2,) that is a long way from `point` (2,)."""
        # The tolerance lets the point be nearer to a wall than the ways go.
        ways = self.roadmap.ways_to(point, self._radius)
        _, lengths = self.roadmap.directions(self.spots, ways)
        if not np.isfinite(lengths).any():  # a given point, in another part of the map
            lengths = np.linalg.norm(self.spots - point, axis=1)
        longest = self._world.max_steps * self._world.dt * _SLOWEST_CROSSING
        lengths[lengths > max(longest, lengths.min())] = -np.inf
        return generator.choice(self.spots[lengths >= _FAR * lengths.max()])

    def scatter(self, start: Floats, goal: Floats, generator: np.random.Generator) -> Floats:
        """(N, 2): where the people start, clear of each other and of the robot's ends (2,)."""
        count = len(self._world.obstacles)
        spots = generator.permutation(self.spots)
        to_ends = np.linalg.norm(spots[:, None] - [start, goal], axis=2).min(axis=1)
        # Only in a building that is nearly full does anyone start near the robot's ends.
        order = np.argsort(-np.minimum(to_ends, _CLEAR_OF_ENDS), kind="stable")
        touching = self._body + self._world.robot.radius + _PERSON_GAP
        spots = spots[order[to_ends[order] > touching]]
        chosen = np.empty((count, 2))
        for i in range(count):
            if not len(spots):
                raise InputError(
                    f"{self._world.name}: this building has room for about {i} people, not {count}."
                )
            chosen[i] = spots[0]
            spots = spots[np.linalg.norm(spots - spots[0], axis=1) > 2 * self._body + _PERSON_GAP]
        return chosen

    def _draw_spots(self, generator: np.random.Generator, count: int) -> Floats:
        needed = self._radius + _SPOT_SLACK
        low, high = self._world.bounds.T
        spots = np.empty((0, 2))
        for _ in range(_DRAWS):
            points = generator.uniform(low, high, (2 * count, 2))
            is_inside = np.minimum(points - low, high - points).min(axis=1) >= needed
            spots = np.vstack([spots, points[is_inside & (self.walls.distance(points) >= needed)]])
            if len(spots) >= count:
                break
        if len(spots) < 2:
            raise InputError(
                f"{self._world.name}: its walls leave no floor to walk on. People and the robot "
                f"start at least {needed:g} m from them."
            )
        return spots[:count]

    def _largest_part(self, spots: Floats) -> Floats:
        largest = spots[:1]
        for _ in range(_PARTS_TRIED):
            if len(spots) <= len(largest):
                break
            _, lengths = self.roadmap.directions(spots, self.roadmap.ways_to(spots[0]))
            is_joined = np.isfinite(lengths)
            if is_joined.sum() > len(largest):
                largest = spots[is_joined]
            spots = spots[1:][~is_joined[1:]]
        return largest

    def _choose_places(self) -> Floats:
        """Roomy spots, each as far as it can be from those chosen before."""
        clearances = self.walls.distance(self.spots)
        enough = min(_PLACE_CLEARANCE, np.quantile(clearances, 0.75, method="lower"))
        roomy = self.spots[clearances >= enough]
        places = np.empty((min(_PLACES, len(roomy)), 2))
        to_nearest = np.full(len(roomy), np.inf)
        for i in range(len(places)):
            places[i] = roomy[to_nearest.argmax()]
            to_nearest = np.minimum(to_nearest, np.linalg.norm(roomy - places[i], axis=1))
        return places
