"""From a route to a target for each stage of a trajectory."""

import math
from typing import NamedTuple

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined, kernel
from safely_gym.model.walls.space import Space, roominess
from safely_gym.planning import vectors
from safely_gym.planning.parts import Tracking
from safely_gym.planning.vectors import Vector, along, minus, norm

_BISECTIONS = 6
_LEAST_LEAD = 0.1  # of the whole


class Leg(NamedTuple):
    """A part of a route that is driven in one gear."""

    points: Floats  # (P, 3), with P ≥ 2
    headings: Floats  # (P,): of the body
    lengths: Floats  # (P,): along the leg, from 0
    gear: float  # +1 forwards, −1 in reverse


class Style(NamedTuple):
    """How a robot follows a leg. Lengths are in m."""

    follows_arcs: bool  # it keeps to the leg; otherwise it heads for what it can see of it
    lead: float  # how far its targets are ahead: of each stage on arcs, else of the robot
    turning_length: float  # a heading that is off by 1 rad costs about this much of the way
    runs_on: bool  # it cannot stop, so its targets go on past the leg's end
    stride: float  # of one step at cruising speed


@inlined
def _segment_at(leg: Leg, length: float) -> tuple[int, float]:
    """The index of the point before `length`, and the share of the way to the next."""
    low = 0
    high = len(leg.lengths) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if leg.lengths[middle] <= length:
            low = middle
        else:
            high = middle
    share = (length - leg.lengths[low]) / (leg.lengths[high] - leg.lengths[low] + 1e-300)
    return low, min(max(share, 0.0), 1.0)


@inlined
def _point_at(leg: Leg, length: float) -> Vector:
    index, share = _segment_at(leg, length)
    start = vectors.vector(leg.points[index])
    return along(start, share, minus(vectors.vector(leg.points[index + 1]), start))


@inlined
def _project(leg: Leg, point: Vector, low: float, high: float) -> float:
    """The length, from `low` to `high`, at which the leg is nearest to `point`."""
    best = low
    least = math.inf
    for index in range(_segment_at(leg, low)[0], len(leg.lengths) - 1):
        if leg.lengths[index] > high:
            break
        start = minus(vectors.vector(leg.points[index]), point)
        change = minus(vectors.vector(leg.points[index + 1]), vectors.vector(leg.points[index]))
        span = leg.lengths[index + 1] - leg.lengths[index] + 1e-300
        length = leg.lengths[index] + vectors.nearest_share(start, change) * span
        length = min(max(length, low), high)
        distance = norm(along(start, (length - leg.lengths[index]) / span, change))
        if distance <= least:
            least = distance
            best = length
    return best


@kernel
def fill_tracking(
    space: Space,
    leg: Leg,
    style: Style,
    durations: Ints,
    states: Floats,
    progress: Floats,
    tracking: Tracking,
) -> tuple[float, bool]:
    """Fill in `tracking` for a guess with the `states` (H + 1, n) at the ends of its stages.

    `progress` (2,) holds the robot's length along the leg and that of its target, and is brought
    up to date. Returns the robot's distance from the leg, or infinity if it cannot see it; and
    whether every stage sees it, so that the guess passes everything on the leg's side.
    """
    dimension = len(space.bounds)
    end = leg.lengths[-1]
    reached = progress[0]
    aimed = progress[1]
    farthest = end
    astray = 0.0
    keeps_side = True
    tracking.stages_that_matter[0] = len(durations)
    for t in range(len(states)):
        here = vectors.position(states[t], dimension)
        stride = norm(minus(here, vectors.position(states[max(t - 1, 0)], dimension)))
        horizon = min(max(aimed, reached + 1.5 * max(stride, style.stride)), end)
        reached = _project(leg, here, reached, horizon)
        nearest = _point_at(leg, reached)
        if t == 0 and not style.follows_arcs:
            farthest = min(reached + style.lead, end)

        # One loop asks all the questions, so that `roominess` is compiled only once.
        visible = reached
        hidden = farthest
        is_in_sight = True
        room = 1.0
        for question in range(2 if style.follows_arcs else 3 + _BISECTIONS):
            start = here
            length = reached
            if question == 0:  # how much room has the leg itself, just ahead?
                start = nearest
                length = reached + space.radius + 2 * space.room
            elif question > 1:  # how much of it is in sight?
                length = farthest if question == 2 else (visible + hidden) / 2
            roomy = roominess(space, start, _point_at(leg, length))[0]
            if question == 0:
                room = min(max(roomy, 0.0), 1.0)
            elif question == 1:
                is_in_sight = roomy > -math.inf
            elif roomy > -math.inf:
                visible = length
                if question == 2:
                    break
            else:
                hidden = length

        keeps_side &= is_in_sight or reached >= end
        if style.follows_arcs:
            aimed = min(reached + style.lead, end)
            index, share = _segment_at(leg, reached)
            heading = leg.headings[index] + share * (leg.headings[index + 1] - leg.headings[index])
            tangent = (leg.gear * math.cos(heading), leg.gear * math.sin(heading), 0.0)
            # At full speed a lead gains nothing but by cutting corners.
            speed_share = stride / (durations[max(t - 1, 0)] * style.stride)
            lead = style.lead * max(1 - speed_share, _LEAST_LEAD)
            if style.runs_on:
                lead += max(vectors.dot(minus(here, nearest), tangent), 0.0)
            else:
                lead = min(lead, end - reached)
            target = along(nearest, lead, tangent)
            weight = style.turning_length * style.lead
        else:
            aimed = visible
            target = _point_at(leg, aimed)
            way = minus(target, here)
            heading = math.atan2(leg.gear * way[1], leg.gear * way[0])
            weight = style.turning_length * norm(way)

        if t == 0:
            progress[0] = reached
            progress[1] = aimed
            astray = norm(minus(here, nearest)) if is_in_sight else math.inf
            continue
        for i in range(3):
            tracking.targets[t - 1, i] = target[i]
        tracking.headings[t - 1] = heading
        tracking.heading_weights[t - 1] = weight
        tracking.rooms[t - 1] = room * space.room
        if style.runs_on and reached >= end and t < tracking.stages_that_matter[0]:
            tracking.stages_that_matter[0] = t if durations[t - 1] == 1 else t - 1
    return astray, keeps_side


@kernel
def fill_on_leg(
    leg: Leg, style: Style, dimension: int, states: Floats, start: float, tracking: Tracking
) -> None:
    """Put each stage's target on the leg itself, as far from the length `start` as `states` go."""
    length = start
    for t in range(len(tracking.targets)):
        before = vectors.position(states[t], dimension)
        length += norm(minus(vectors.position(states[t + 1], dimension), before))
        index, _ = _segment_at(leg, length)
        way = minus(vectors.vector(leg.points[index + 1]), vectors.vector(leg.points[index]))
        beyond = max(length - leg.lengths[-1], 0.0) if style.runs_on else 0.0
        target = along(_point_at(leg, length), beyond, vectors.unit(way))
        for i in range(3):
            tracking.targets[t, i] = target[i]
        tracking.headings[t] = math.atan2(leg.gear * way[1], leg.gear * way[0])
        tracking.heading_weights[t] = style.turning_length**2
