"""Where people have come and gone in this episode, as at a door. Others may appear there."""

from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.planning.evasion.hazards import Hazards, add_hazard
from safely_gym.planning.forecast.modes import Modes

MOST_PLACES = 32
_PRIOR_TIME = 3.0  # s added to the time watched, so that the first few places count for less
_SPREAD = 1.0  # of the radius: how far from such a place the next person appears


class Entrances(NamedTuple):
    """The latest places, in a ring, and the N slots that they are read from."""

    farthest: float  # m; beyond this, people only cross the edge of the robot's range
    time: Floats  # (1,): s since the first step, and negative before it
    total: Ints  # (1,): how many places have been noted
    places: Floats  # (MOST_PLACES, 3): x, y and the radius
    positions: Floats  # (N, 2): the beliefs' means
    radius: Floats  # (N,)
    present: Floats  # (N,)
    last_positions: Floats
    was_present: Floats


def make_entrances(count: int, farthest: float) -> Entrances:
    return Entrances(
        farthest=farthest,
        time=np.zeros(1),
        total=np.zeros(1, dtype=np.int64),
        places=np.zeros((MOST_PLACES, 3)),
        positions=np.zeros((count, 2)),
        radius=np.zeros(count),
        present=np.zeros(count),
        last_positions=np.zeros((count, 2)),
        was_present=np.zeros(count),
    )


@inlined
def note_entrances(entrances: Entrances, robot: Floats) -> None:
    """Note where slots have been filled or emptied since the last step."""
    for o in range(len(entrances.present)):
        is_present = entrances.present[o] != 0
        position = entrances.positions[o] if is_present else entrances.last_positions[o]
        squared = (position[0] - robot[0]) ** 2 + (position[1] - robot[1]) ** 2
        has_changed = is_present != (entrances.was_present[o] != 0)
        if has_changed and entrances.time[0] > 0 and squared < entrances.farthest**2:
            place = entrances.places[entrances.total[0] % MOST_PLACES]
            entrances.total[0] += 1
            place[0] = position[0]
            place[1] = position[1]
            place[2] = entrances.radius[o]
        entrances.was_present[o] = entrances.present[o]
        for i in range(2):
            entrances.last_positions[o, i] = entrances.positions[o, i]


@inlined
def gather_entrances(entrances: Entrances, modes: Modes, hazards: Hazards) -> None:
    """List each place as a hazard, weighted by the rate at which people appear there.

    Where people keep appearing, one may do so anywhere, so every second is a risk.
    """
    prices = hazards.prices
    turnover = entrances.total[0] / (entrances.time[0] + _PRIOR_TIME)
    hazards.delay[0] = (prices.delay + prices.exposure * turnover) * hazards.risk
    kept = min(entrances.total[0], MOST_PLACES)
    rate = prices.entrance * turnover / max(kept, 1)
    for t in range(2, len(hazards.counts) + 1, 2):  # these are wide, so a step stands for two
        for place in entrances.places[: kept if rate > 0 else 0]:
            centre = (place[0], place[1], 0.0)
            radius = place[2]
            still = (0.0, 0.0, 0.0)
            add_hazard(modes, hazards, t, centre, still, radius, _SPREAD * radius, 2 * rate, 0.0)
