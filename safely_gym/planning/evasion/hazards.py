"""What a manoeuvre is ranked by: danger, intrusion and delay, all as probabilities of a collision.

Danger estimates that probability with a logistic tail, which is heavier than a Gaussian's, as
people's errors are. It only ranks manoeuvres. The certifier alone says what is certified.
"""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.planning import vectors
from safely_gym.planning.forecast.modes import Modes
from safely_gym.planning.solver.program import Records
from safely_gym.planning.vectors import Vector

HAZARD = np.dtype(
    [
        ("x", np.float64),  # the mean at the step's end
        ("y", np.float64),
        ("dx", np.float64),  # how far it moves in the step
        ("dy", np.float64),
        ("radius", np.float64),
        ("steepness", np.float64),  # of the logistic tail, in 1/m
        ("danger", np.float64),  # of a step that is well inside the radius
        ("intrusion", np.float64),  # the cost of a step on the path ahead
        ("squared_reach", np.float64),  # farther from the mean than this, it costs nothing
    ]
)


class Prices(NamedTuple):
    """The constants of evasion. A price is a share of the risk that the world allows."""

    lookahead: float = 4.0  # s, if the horizon is shorter
    foresight: float = 4.0  # s ahead at which danger counts e times less
    steepness: float = 1.7  # for each standard deviation; this fits a Gaussian near its mean
    negligible: float = 6.0  # the tail ends where it has fallen by e to this power
    blur: float = 0.1  # of the radius: the least deviation
    delay: float = 0.25  # the price of a second
    exposure: float = 0.1  # what each person who comes or goes in a second adds to that
    calm: float = 0.3  # a certified plan whose danger and intrusion cost less is left alone
    intrusion: float = 1.5  # the price of a second on the path that someone is about to walk
    path_time: float = 1.25  # s: how far ahead that path goes
    entrance: float = 1.3  # how many will appear where one has come or gone, in as long again
    starts: int = 2  # how many of the best constant controls the search starts from


PRICES = Prices()


class Hazards(NamedTuple):
    """What the robot could come near in each of the L steps of a manoeuvre."""

    prices: Prices
    dt: float
    risk: float  # that the world allows
    personal_space: float  # m
    top_speed: float  # the robot's, in m/s
    inflation: Floats  # (T + 1,)
    delay: Floats  # (1,): what a second costs now
    records: Records  # (L, room) of HAZARD
    counts: Ints  # (L,)


@inlined
def gather_modes(modes: Modes, hazards: Hazards) -> None:
    """List the modes. Beyond the horizon a mean and its deviation go on as in its last step."""
    horizon = len(hazards.inflation) - 1
    for t in range(1, len(hazards.counts) + 1):
        hazards.counts[t - 1] = 0
        known = min(t, horizon)
        # Far ahead a belief is wide beside a step, so every second step stands for two.
        steps = 1 if t <= horizon else 2 * ((t - horizon + 1) % 2)
        for k in range(modes.count[0] if steps else 0):
            deviation = math.sqrt(vectors.trace(vectors.matrix(modes.covariance[k, known])) / 2)
            before = math.sqrt(vectors.trace(vectors.matrix(modes.covariance[k, known - 1])) / 2)
            deviation += (t - known) * max(deviation - before, 0.0)
            deviation *= hazards.inflation[known]
            mean = vectors.vector(modes.mean[k, known])
            stride = vectors.minus(mean, vectors.vector(modes.mean[k, known - 1]))
            mean = vectors.along(mean, float(t - known), stride)
            weight = steps * modes.weight[k]
            add_hazard(modes, hazards, t, mean, stride, modes.radius[k], deviation, weight, weight)


@inlined
def add_hazard(
    modes: Modes,
    hazards: Hazards,
    t: int,
    mean: Vector,
    stride: Vector,
    radius: float,
    deviation: float,
    danger_weight: float,
    intrusion_weight: float,
) -> None:
    """List one for step t, from 1, unless the robot cannot come near it."""
    prices = hazards.prices
    dt = hazards.dt
    variance = deviation**2 + (prices.blur * radius) ** 2
    steepness = prices.steepness / math.sqrt(variance)
    travel = vectors.norm(stride)
    reach = radius + (travel + hazards.top_speed * dt) / 2 + prices.negligible / steepness
    if hazards.personal_space > 0:
        reach = max(reach, radius + hazards.personal_space + travel * prices.path_time / dt)
    known = min(t, len(modes.reach) - 1)
    away = vectors.distance_to_box(mean, modes.reach[known]) - (t - known) * dt * hazards.top_speed
    if not away < reach < math.inf:
        return
    hazard = hazards.records[t - 1, hazards.counts[t - 1]]
    hazards.counts[t - 1] += 1
    hazard.x = mean[0]
    hazard.y = mean[1]
    hazard.dx = stride[0]
    hazard.dy = stride[1]
    hazard.radius = radius
    hazard.steepness = steepness
    inside = radius**2 / (radius**2 + variance)  # a wide belief has little mass in any one ball
    hazard.danger = danger_weight * dt * inside * math.exp(-(t - 1) * dt / prices.foresight)
    hazard.intrusion = intrusion_weight * dt * prices.intrusion * hazards.risk
    hazard.squared_reach = reach * reach


@inlined
def step_danger(hazards: Hazards, t: int, here: Vector, there: Vector) -> float:
    """The danger and the intrusion of step t, from 0, which goes from `here` to `there`."""
    path_steps = hazards.prices.path_time / hazards.dt
    total = 0.0
    for j in range(hazards.counts[t]):
        hazard = hazards.records[t, j]
        end = (there[0] - hazard.x, there[1] - hazard.y, 0.0)
        if vectors.dot(end, end) > hazard.squared_reach:
            continue
        back = (hazard.dx + here[0] - there[0], hazard.dy + here[1] - there[1], 0.0)
        level = hazard.steepness * (_least_norm(end, back) - hazard.radius)
        if level < hazards.prices.negligible:
            total += hazard.danger / (1 + math.exp(level))
        if hazards.personal_space > 0:
            gap = _least_norm(end, (-path_steps * hazard.dx, -path_steps * hazard.dy, 0.0))
            total += hazard.intrusion * max(1 - gap / (hazard.radius + hazards.personal_space), 0.0)
    return total


@inlined
def _least_norm(start: Vector, change: Vector) -> float:
    return vectors.norm(vectors.along(start, vectors.nearest_share(start, change), change))
