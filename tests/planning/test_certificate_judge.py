"""The sampler that judges certificates, against closed forms and a step-by-step simulation."""

import numpy as np
import pytest
from certificate_judge import Encounters, Obstacle, judge, linear_mode, marginal_mode
from scipy import stats

DRAWS = 100_000


def standing(position, variance, samples=2, weight=1.0, correlation="correlated"):
    covariance = np.tile(variance * np.eye(len(position)), (samples, 1, 1))
    return marginal_mode(weight, np.tile(position, (samples, 1)), covariance, correlation)


def assert_collides(probability, modes, between_samples=False, radius=1.0):
    """For a robot that stands at the origin."""
    encounters = Encounters(0 * modes[0].mean, [Obstacle(radius, modes)], between_samples)
    found = encounters.count_collisions(np.random.default_rng(0), DRAWS) / DRAWS
    error = np.sqrt(probability * (1 - probability) / DRAWS)
    assert found == pytest.approx(probability, abs=5 * error)


def within_one_metre(distance, variance, dimension=2):
    return stats.ncx2.cdf(1 / variance, dimension, distance**2 / variance)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_mixture_against_the_noncentral_chi_square(dimension):
    ahead = np.eye(dimension)[0]
    modes = [
        standing(1.5 * ahead, 0.25, weight=0.2),
        standing(99 * ahead, 0.25, weight=0.3),
        standing(-2 * ahead, 4.0, weight=0.5),
    ]
    near = within_one_metre(1.5, 0.25, dimension)
    assert_collides(0.2 * near + 0.5 * within_one_metre(2, 4.0, dimension), modes)


@pytest.mark.parametrize("correlation", ["independent", "correlated", "anti-correlated"])
def test_each_correlation_in_time(correlation):
    once = within_one_metre(1.5, 0.25)
    expected = {"independent": 1 - (1 - once) ** 4, "correlated": once, "anti-correlated": 2 * once}
    assert_collides(expected[correlation], [standing([1.5, 0], 0.25, 5, correlation=correlation)])


def test_an_obstacle_that_crosses_between_two_samples():
    crossing = marginal_mode(1, np.array([[0, -6.0], [0, 6]]), np.zeros((2, 2, 2)), "correlated")
    assert_collides(1, [crossing], between_samples=True, radius=0.05)
    assert_collides(0, [crossing], between_samples=False, radius=0.05)


def test_a_variance_just_below_zero_is_zero():
    assert_collides(1, [standing([0.5, 0, 0], -1e-18)])


def test_the_linear_model_against_stepping_it():
    random = np.random.default_rng(1)
    transition = np.eye(4) + 0.3 * np.eye(4, k=2) + random.normal(0, 0.05, (4, 4))
    noise_input = random.normal(0, 0.2, (4, 2))
    belief = {
        "mean": np.array([3, 0.5, -1.5, 0]),
        "covariance": 0.01 * (np.eye(4) + 1),
        "drift": np.array([0.1, -0.2]),
        "noise": np.array([[0.2, 0.1], [0.1, 0.1]]),
    }
    states = random.multivariate_normal(belief["mean"], belief["covariance"], DRAWS)
    nearest = np.full(DRAWS, np.inf)
    for _ in range(8):
        pushes = random.multivariate_normal(belief["drift"], belief["noise"], DRAWS)
        following = states @ transition.T + pushes @ noise_input.T
        for share in np.linspace(0, 1, 20):
            positions = (1 - share) * states[:, :2] + share * following[:, :2]
            nearest = np.minimum(nearest, np.hypot(*positions.T))
        states = following
    radius = np.quantile(nearest, 0.2)
    mode = linear_mode(transition, noise_input, **belief, horizon=8, dimension=2)
    assert_collides(0.2, [mode], between_samples=True, radius=radius)


@pytest.mark.parametrize(("claimed_share", "is_false"), [(1.0, False), (0.8, True)])
def test_an_exact_bound_stands_and_one_a_fifth_lower_falls(claimed_share, is_false):
    true = within_one_metre(1.5, 0.25)
    encounters = Encounters(np.zeros((2, 2)), [Obstacle(1.0, [standing([1.5, 0], 0.25)])], False)
    verdict = judge(encounters, np.random.default_rng(2), 0.2, claimed_share * true)
    assert verdict.is_false == is_false
