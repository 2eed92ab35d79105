"""The three ways to ask what is in view agree with plain geometry and with each other."""

import math

import numpy as np
import pytest

from safely_gym.compiled import kernel
from safely_gym.model.view import View, chance_in_view, distance_to_view, sees

VIEWS = {
    "all round": View(-1, math.pi, math.inf),
    "short range": View(-1, math.pi, 2.0),
    "narrow": View(2, 0.4, math.inf),
    "narrow and short": View(2, 0.6, 2.0),
    "wider than a half plane": View(2, 2.4, 2.5),
    "nearly all round": View(2, 3.1, 2.5),
}
views = pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
ROBOT = np.array([0.5, -0.3, 2.9])


@kernel
def _ask(view, robot, points, deviation, seen, distances, chances):
    for i in range(len(points)):
        seen[i] = sees(view, 2, robot, points[i])
        distances[i] = distance_to_view(view, 2, robot, points[i], 0.0)[0]
        chances[i] = chance_in_view(view, 2, robot, points[i], deviation)


def ask(view, points, deviation=1e-9):
    answers = np.empty(len(points), dtype=bool), np.empty(len(points)), np.empty(len(points))
    _ask(view, ROBOT, points, deviation, *answers)
    return answers


def scattered(count, seed=0):
    return ROBOT[:2] + np.random.default_rng(seed).uniform(-3, 3, (count, 2))


@views
def test_all_three_tell_a_known_point_as_its_range_and_bearing_do(view):
    points = scattered(5000)
    offsets = (points - ROBOT[:2]) @ [1, 1j] * np.exp(-1j * ROBOT[2])
    expected = (np.abs(offsets) <= view.range) & (np.abs(np.angle(offsets)) <= view.half_angle)
    seen, distances, chances = ask(view, points)
    assert np.array_equal(seen, expected) and np.array_equal(distances <= 0, expected)
    np.testing.assert_allclose(chances, expected, atol=1e-9)


@views
def test_no_point_within_the_distance_is_on_the_other_side(view):
    points = scattered(300)
    cloud = scattered(20_000, seed=1)
    seen_in_cloud = ask(view, cloud)[0]
    for point, seen, distance in zip(points, *ask(view, points)[:2], strict=True):
        across = np.linalg.norm(cloud[seen_in_cloud != seen] - point, axis=1)
        assert abs(distance) <= across.min(initial=np.inf) + 1e-9


@views
@pytest.mark.parametrize("deviation", [0.05, 0.2])
def test_the_chance_is_about_the_share_of_samples_seen(view, deviation):
    means = scattered(200)
    means = means[np.linalg.norm(means - ROBOT[:2], axis=1) > 4 * deviation]
    errors = deviation * np.random.default_rng(1).normal(size=(4000, 2))
    shares = [ask(view, mean + errors)[0].mean() for mean in means]
    np.testing.assert_allclose(ask(view, means, deviation)[2], shares, atol=0.06)
