"""The route from the robot to its goal, round walls and what stands still, as it can drive it."""

from safely_gym.model.walls.space import Balls
from safely_gym.planning.routes.global_route.finder import Outcome, RouteFinder
from safely_gym.planning.routes.global_route.route import HOLONOMIC, Route, Steering

__all__ = ["HOLONOMIC", "Balls", "Outcome", "Route", "RouteFinder", "Steering"]
