import numpy as np
import pytest
from hard_cases import obstacle, world
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from situations import compiled_ellipsoids

from safely_gym import KalmanFilter, SafelyPlanner, load_world


def sets_of(source):
    loaded = load_world(source)
    standing = np.tile(loaded.robot.start, (loaded.safety.horizon + 1, 1))
    return compiled_ellipsoids(loaded, KalmanFilter(loaded).initial(), standing, False)


@pytest.mark.parametrize(("step", "sigma", "radius"), [(1, 0.025, 0.387), (16, 0.1, 0.716)])
def test_the_papers_radii_on_cube(step, sigma, radius):
    cube = load_world("Cube")
    plan = SafelyPlanner(cube).plan(cube.robot.start, KalmanFilter(cube).initial())
    for sets in (sets_of("Cube"), plan.keep_outs()):
        assert np.sqrt(np.linalg.eigvalsh(sets.shapes[step - 1, 1])) == pytest.approx(
            radius, abs=5e-4
        )
    assert stats.ncx2.cdf((0.25 / sigma) ** 2, 3, (radius / sigma) ** 2) < 0.01 / (25 * 5)


def test_a_still_obstacle_keeps_out_its_ball():
    shapes = sets_of(world("dubins", [obstacle(0.0, 0.0, noise=0.0)])).shapes
    assert shapes[:, 0] == pytest.approx(np.tile(0.09 * np.eye(2), (20, 1, 1)))


def test_an_obstacle_on_a_rail_keeps_out_little_beside_the_rail():
    shape = sets_of(world("dubins", [obstacle(0.0, 0.0, noise=[0.0, 0.04])])).shapes[-1, 0]
    assert 0.3 < np.sqrt(shape[0, 0]) < 0.4
    assert np.sqrt(shape[1, 1]) > 0.3 + 4 * 0.25 * np.sqrt(20 * 0.04)


def test_a_very_wide_belief_keeps_out_nothing():
    assert not sets_of(world("dubins", [obstacle(0.0, 0.0, initial_covariance=1e4)])).exists.any()


@given(factor=st.tuples(*[st.floats(-1, 1)] * 3), angle=st.floats(0, 6.3), y=st.floats(-3, 3))
def test_on_the_surface_a_collision_is_within_its_share_of_the_risk(factor, angle, y):
    root = np.array([[factor[0], 0], factor[1:]])
    description = world("dubins", [obstacle(0.0, y, 0.0, initial_covariance=root @ root.T)])
    description["safety"] = {"risk": 0.02, "horizon": 1}
    sets = sets_of(description)
    point = np.linalg.cholesky(sets.shapes[0, 0]) @ [np.cos(angle), np.sin(angle)]
    centres = np.random.default_rng(0).standard_normal((20_000, 2)) @ root.T
    assert np.mean(np.linalg.norm(centres - point, axis=1) < 0.3) <= 0.02
