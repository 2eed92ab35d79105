"""A coarse search for distinct ways round the obstacles, in space and time.

The horizon is cut into a few blocks, in each of which one of a few controls is held. After each
block only the best partial plan in each cell of a grid goes on, which keeps them spread out.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined, kernel
from safely_gym.model.dynamics import Motion, advance
from safely_gym.model.world import World
from safely_gym.planning import vectors
from safely_gym.planning.forecast import Forecast
from safely_gym.planning.keep_out import offset_at
from safely_gym.planning.problem import Problem
from safely_gym.planning.vectors import Vector, minus, norm, position


class Tree(NamedTuple):
    primitives: Floats  # (P, m): the controls to choose from
    block_ends: Ints  # (B + 1,): the steps at which blocks start and end
    cells: int  # along each axis
    grain: float  # m: how far apart the primitives take the robot in one block
    survivors: Floats  # (C, n + 2): state, the stage at which it arrived or −1, and cost so far
    children: Floats  # (C · P, n + 6): the same, a score, and where it is heading
    choices: Ints  # (B, C): the child that each survivor was, as parent · P + primitive
    owners: Ints  # (C,): the best child in each cell
    discs: Floats  # (longest block, 4, N): centres and squared outer radii of the keep-out sets
    disc_owners: Ints  # (longest block, N + 1): their obstacles; last, how many there are
    scratch: Floats  # (3, max(n, m))


def make_tree(world: World, blocks: int, children: int) -> Tree:
    dynamics, horizon = world.robot.dynamics, world.safety.horizon
    n, count = dynamics.state_size, len(world.obstacles)
    primitives = _primitives(dynamics.control_bounds, dynamics.is_linear)
    ends = np.unique(np.linspace(0, horizon, blocks + 1).round().astype(np.int64))
    cells = max(round((children / len(primitives)) ** (1 / world.dimension)), 2)
    beam, longest = cells**world.dimension, int(np.diff(ends).max())
    holds = (np.tile(control, (longest, 1)) for control in primitives)
    reached = [
        dynamics.roll_out(world.robot.start, hold)[0][-1, : world.dimension] for hold in holds
    ]
    return Tree(
        primitives,
        ends,
        cells,
        float(np.ptp(reached, axis=0).max()),
        np.zeros((beam, n + 2)),
        np.zeros((beam * len(primitives), n + 6)),
        np.zeros((len(ends) - 1, beam), dtype=np.int64),
        np.zeros(beam, dtype=np.int64),
        np.zeros((longest, 4, count)),
        np.zeros((longest, count + 1), dtype=np.int64),
        np.zeros((3, max(n, dynamics.control_size))),
    )


def _primitives(bounds: Floats, is_linear: bool) -> Floats:
    """Each control low, at rest or high; a steered robot needs the gentler turns between too."""
    rest = np.clip(0.0, *bounds.T)
    choices = []
    for still, (low, high) in zip(rest, bounds, strict=True):
        steers = not is_linear and len(bounds) <= 2 and low < 0 < high
        gentle = [0.35 * low, 0.35 * high] if steers else []
        choices.append(np.unique([low, still, high, *gentle]))
    if len(bounds) <= 3:
        return np.array(list(itertools.product(*choices)))
    generator = np.random.default_rng(0)  # too many combinations: a fixed sample of them
    return np.vstack([rest, np.column_stack([generator.choice(c, 26) for c in choices])])


@kernel
def grow(
    motion: Motion,
    problem: Problem,
    forecast: Forecast,
    relevant: Floats,
    levels: Floats,
    state: Floats,
    penalty: float,
    capture: float,
    tree: Tree,
) -> int:
    """Search, and return how many plans survive.

    An intrusion of s costs about penalty · s². Within `capture` of the goal a plan has arrived,
    and from then on only its intrusions count.
    """
    n, kinds, alive = len(state), len(tree.primitives), 1
    horizon, dimension, goal = len(relevant), problem.dimension, vectors.vector(problem.goal)
    for i in range(n):
        tree.survivors[0, i] = state[i]
    tree.survivors[0, n], tree.survivors[0, n + 1] = -1.0, 0.0
    control = tree.scratch[2, : tree.primitives.shape[1]]
    for block in range(len(tree.choices)):
        first, last = tree.block_ends[block], tree.block_ends[block + 1]
        _gather_discs(forecast, relevant, first, last, tree)
        for index in range(alive * kinds):
            before, after = tree.scratch[0, :n], tree.scratch[1, :n]
            for i in range(n):
                before[i] = tree.survivors[index // kinds, i]
            arrival, cost = tree.survivors[index // kinds, n], tree.survivors[index // kinds, n + 1]
            here = there = position(before, dimension)
            for t in range(first, last):
                for i in range(len(control)):
                    control[i] = tree.primitives[index % kinds, i]
                advance(motion, before, control, after)
                here, there = there, position(after, dimension)
                depth = _intrusion(forecast, levels, tree, t - first, t + 1, here, there)
                depth += _outside(problem, len(control), after)
                cost += penalty * depth * depth * horizon / (t + 1)
                if arrival < 0:
                    squared = vectors.dot(minus(there, goal), minus(there, goal))
                    cost += squared
                    arrival = t if squared < capture * capture else -1.0
                before, after = after, before
            child, left = tree.children[index], horizon - last
            ahead = vectors.along(there, min(left / 2, float(last - first)), minus(there, here))
            for i in range(n):
                child[i] = before[i]
            to_come = left * norm(minus(ahead, goal)) ** 2 if arrival < 0 else 0.0
            child[n], child[n + 1], child[n + 2] = arrival, cost, cost + to_come
            child[n + 3], child[n + 4], child[n + 5] = ahead
        alive = _thin(tree, alive * kinds, block, dimension)
    return alive


@inlined
def _gather_discs(forecast: Forecast, relevant: Floats, first: int, last: int, tree: Tree) -> None:
    for t in range(first, last):
        count = 0
        for k in range(relevant.shape[1]):
            if relevant[t, k] > 0:
                for i in range(3):
                    tree.discs[t - first, i, count] = forecast.mean[k, t + 1, i]
                tree.discs[t - first, 3, count] = relevant[t, k] ** 2
                tree.disc_owners[t - first, count] = k
                count += 1
        tree.disc_owners[t - first, -1] = count


@inlined
def _intrusion(
    forecast: Forecast, levels: Floats, tree: Tree, layer: int, t: int, here: Vector, there: Vector
) -> float:
    """How deep the step from `here` to `there` goes into the keep-out sets."""
    discs, deepest, step = tree.discs[layer], 0.0, minus(there, here)
    half_chord = vectors.dot(step, step) / 4
    for j in range(tree.disc_owners[layer, -1]):
        end = there[0] - discs[0, j], there[1] - discs[1, j], there[2] - discs[2, j]
        if vectors.dot(end, end) < discs[3, j] + half_chord:
            k = tree.disc_owners[layer, j]
            back = minus(minus(here, vectors.vector(forecast.mean[k, t - 1])), end)
            nearest = vectors.along(end, vectors.nearest_share(end, back), back)
            distance = norm(nearest) + 1e-12
            deviation = vectors.width(vectors.matrix(forecast.covariance[k, t]), nearest) / distance
            deepest = max(deepest, forecast.radius[k] + levels[t] * deviation - distance)
    return deepest


@inlined
def _outside(problem: Problem, m: int, state: Floats) -> float:
    excess = 0.0
    for i in range(problem.dimension):
        low, high = problem.limits[m + i, 0], problem.limits[m + i, 1]
        excess += max(max(low - state[i], state[i] - high), 0.0)
    return 2 * excess


@inlined
def _thin(tree: Tree, count: int, block: int, dimension: int) -> int:
    """Keep the best child in each cell of a grid over where the children are heading."""
    n, children = tree.survivors.shape[1] - 1, tree.children
    low, scale = tree.scratch[0], tree.scratch[1]
    for i in range(dimension):
        least, most = math.inf, -math.inf
        for index in range(count):
            if children[index, n + 1] < math.inf:
                value = children[index, n + 2 + i]
                least, most = min(least, value), max(most, value)
        low[i], scale[i] = least, tree.cells / (most - least + 1e-12)
    tree.owners[:] = -1
    for index in range(count):
        if not children[index, n + 1] < math.inf:
            continue
        cell = 0
        for i in range(dimension):
            place = int((children[index, n + 2 + i] - low[i]) * scale[i])
            cell = cell * tree.cells + min(place, tree.cells - 1)
        if tree.owners[cell] < 0 or children[index, n + 1] < children[tree.owners[cell], n + 1]:
            tree.owners[cell] = index
    alive = 0
    for cell in range(len(tree.owners)):
        if tree.owners[cell] >= 0:
            tree.choices[block, alive] = tree.owners[cell]
            for i in range(n + 1):
                tree.survivors[alive, i] = children[tree.owners[cell], i]
            alive += 1
    return alive


@kernel
def pick(
    motion: Motion,
    forecast: Forecast,
    relevant: Floats,
    dimension: int,
    tree: Tree,
    alive: int,
    costs: tuple[float, float],
    states: Floats,
    controls: Floats,
    arrivals: Ints,
) -> int:
    """Fill `controls` (R, T, m) with the cheapest survivors that differ, and return how many.

    `states` (R + 1, T + 1, n) starts with the present route and gets theirs. Of `costs`, the
    first is the most that a survivor may cost; below the second, the best need not differ.
    `arrivals` (R,) gets the stage at which each came near the goal, or −1.
    """
    count, totals = 0, tree.survivors[:, -1]
    for rank in range(alive):
        cheapest = 0 * rank  # not a literal 0, for which Numba would compile a second copy
        for index in range(alive):
            if totals[index] < totals[cheapest]:
                cheapest = index
        if count == len(controls) or not totals[cheapest] < costs[0]:
            break
        for i in range(states.shape[2]):
            states[count + 1, 0, i] = states[0, 0, i]
        _trace_back(motion, tree, cheapest, states[count + 1], controls[count])
        is_new = True
        for other in range(count + 1):
            is_new &= _differ(forecast, relevant, dimension, states[other], states[count + 1])
        arrivals[count] = tree.survivors[cheapest, -2]
        if is_new or (rank == 0 and totals[cheapest] < costs[1]):
            count += 1
        totals[cheapest] = math.inf
    return count


@inlined
def _trace_back(
    motion: Motion, tree: Tree, survivor: int, states: Floats, controls: Floats
) -> None:
    """Fill in a survivor's controls, and its states from `states[0]`."""
    for block in range(len(tree.choices) - 1, -1, -1):
        survivor, kind = divmod(tree.choices[block, survivor], len(tree.primitives))
        for t in range(tree.block_ends[block], tree.block_ends[block + 1]):
            for i in range(controls.shape[1]):
                controls[t, i] = tree.primitives[kind, i]
    for t in range(len(controls)):
        advance(motion, states[t], controls[t], states[t + 1])


@inlined
def _differ(
    forecast: Forecast, relevant: Floats, dimension: int, one: Floats, other: Floats
) -> bool:
    """Whether two plans pass an obstacle on different sides: at some step it is between them."""
    for t in range(1, len(one)):
        for k in range(relevant.shape[1]):
            start = offset_at(forecast, k, one, t, dimension)
            change = minus(offset_at(forecast, k, other, t, dimension), start)
            share = vectors.nearest_share(start, change)
            if (
                0 < share < 1
                and norm(vectors.along(start, share, change)) < 0.8 * relevant[t - 1, k]
            ):
                return True
    return False
