import numba
import numpy as np
import pytest
from scipy.optimize import linprog

from safely_gym.model import orca
from safely_gym.model.walls.geometry import NO_WALLS, Walls

DT, HORIZON = 0.25, 2.0


@numba.njit
def choose(workspace, i, positions, velocities, radii, wanted, max_speed):
    walls = count = orca.add_walls(workspace, positions[i], radii[i], HORIZON, max_speed)
    for j in range(len(positions)):
        if j != i:
            offset, relative = positions[j] - positions[i], velocities[i] - velocities[j]
            normal, depth = orca.way_out(offset, relative, radii[i] + radii[j], HORIZON, DT)
            least = orca.dot(normal, velocities[i]) + depth / 2
            count = orca.add_half_plane(workspace.permitted, count, normal, least, max_speed)
    return orca.best_velocity(workspace, walls, count, wanted, max_speed), walls, count


def vectors(generator, count, scale):
    return generator.uniform(-scale, scale, (count, 2)) @ [1, 1j]


def pair(vector):
    return vector.real, vector.imag


def reference(positions, velocities, radii, wanted, speeds, segments=()):
    pyrvo = pytest.importorskip("pyrvo")
    simulator = pyrvo.RVOSimulator()
    simulator.set_time_step(DT)
    for i, position in enumerate(positions):
        settings = 100, len(positions), HORIZON, HORIZON, radii[i], speeds[i]
        simulator.add_agent(pair(position), *settings, pair(velocities[i]))
        simulator.set_agent_pref_velocity(i, pair(wanted[i]))
    for x0, y0, x1, y1 in segments:
        simulator.add_obstacle([(x0, y0), (x1, y1)])
    simulator.process_obstacles()
    simulator.do_step()
    found = map(simulator.get_agent_velocity, range(len(positions)))
    return np.array([complex(velocity.x, velocity.y) for velocity in found])


def violations(workspace, count, velocity):
    normal, offset = (part[:count] for part in workspace.permitted)
    return offset - (normal.conj() * velocity).real


def test_velocities_are_those_of_the_authors_library_also_where_none_is_permitted():
    generator, workspace = np.random.default_rng(0), orca.make_workspace(12, NO_WALLS)
    errors, is_blocked = [], []
    for side in np.linspace(2, 8, 150):
        people = vectors(generator, 12, side), vectors(generator, 12, 1)
        people += (generator.uniform(0.3, 0.6, 12),)
        wanted, speeds = vectors(generator, 12, 1.2), generator.uniform(0.5, 1.5, 12)
        for i, expected in enumerate(reference(*people, wanted, speeds)):
            velocity, _, count = choose(workspace, i, *people, wanted[i], speeds[i])
            errors.append(abs(velocity - expected))
            is_blocked.append(violations(workspace, count, velocity).max(initial=0) > 1e-9)
    assert 0.1 < np.mean(is_blocked) < 0.9
    assert max(errors) < 1e-3  # the library computes in single precision


def test_walls_limit_someone_at_rest_as_in_the_authors_library():
    """In motion they differ: the library turns a wall's half-plane with the present velocity."""
    generator, limited = np.random.default_rng(1), 0
    alone = np.zeros(1, complex), np.zeros(1, complex), np.array([0.3])
    for _ in range(300):
        walls = Walls(generator.uniform(-3, 3, (1, 4)))
        if walls.distance([0, 0]) > 0.31:
            wanted = vectors(generator, 1, 0.7)
            velocity = choose(orca.make_workspace(0, walls), 0, *alone, wanted[0], 1.0)[0]
            assert abs(velocity - reference(*alone, wanted, [1.0], walls.segments)[0]) < 1e-4
            limited += abs(velocity - wanted[0]) > 0.01
    assert limited > 20


def test_a_crush_never_pushes_anyone_into_a_wall_and_violates_the_least_possible():
    generator, crushed = np.random.default_rng(2), 0
    round_limit = np.exp(2j * np.pi * np.arange(720) / 720)
    for _ in range(60):
        walls = Walls(generator.uniform(-3, 3, (4, 4)))
        people = vectors(generator, 8, 1.5), vectors(generator, 8, 1), np.full(8, 0.3)
        start, workspace = people[0][0], orca.make_workspace(8, walls)
        if walls.distance(pair(start)) < 0.3:
            continue
        velocity, hard, count = choose(workspace, 0, *people, 1 + 0j, 1.0)
        assert abs(velocity) <= 1 + 1e-9
        assert walls.path_distance([pair(start), pair(start + HORIZON * velocity)]) > 0.3 - 1e-9
        normals = np.append(-workspace.permitted.normal[:count], round_limit)
        is_soft = np.isin(np.arange(len(normals)), range(hard, count))
        rows = np.column_stack([normals.real, normals.imag, -1.0 * is_soft])
        limits = np.append(-workspace.permitted.offset[:count], np.ones(720))
        least = linprog([0, 0, 1], rows, limits, bounds=[(None, None)] * 2 + [(0, None)]).fun
        assert violations(workspace, count, velocity).max(initial=0) == pytest.approx(
            least, abs=1e-4
        )
        crushed += least > 0.01 and hard > 0
    assert crushed > 10


def test_two_in_the_same_place_get_a_finite_velocity():
    together = np.zeros(2, complex), np.zeros(2, complex), np.full(2, 0.3)
    velocity = choose(orca.make_workspace(2, NO_WALLS), 0, *together, 0j, 1.0)[0]
    assert abs(velocity) == pytest.approx(1)
