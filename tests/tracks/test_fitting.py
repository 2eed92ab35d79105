from itertools import permutations
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from filterpy.common import Q_discrete_white_noise
from filterpy.kalman import predict, update
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2
from walkers import REAL, needs_real, recording_of

from safely_gym import SafelyError, load_world
from safely_gym.tracks import MotionModel, fit_model, load_model, measure_coverage, read_tracks
from safely_gym.tracks.fitting import conformal_radii, gaussian_radius
from safely_gym.tracks.forecasts import forecast, make_trials
from safely_gym.tracks.people import with_people

VERSION_1 = Path(__file__).with_name("model-v1.toml")


def model_walkers(people, variance, seed, heavy_tails=False, steps=40, dt=0.2):
    """People who obey the model, or whose variance differs widely from one to the next."""
    generator, tracks = np.random.default_rng(seed), []
    for _ in range(people):
        scale = np.sqrt(variance) * (generator.lognormal(0, 0.7) if heavy_tails else 1)
        pushes = generator.normal(0, scale, (steps, 2))
        velocity = np.array([1.0, 0]) + dt * np.cumsum(pushes, axis=0)
        path = np.cumsum(dt * velocity - dt * dt / 2 * pushes, axis=0)
        tracks.append(np.column_stack([dt * np.arange(steps), path]))
    return recording_of(*tracks)


def test_the_radius_is_the_chi_squared_quantile():
    assert gaussian_radius(0.999) ** 2 == pytest.approx(chi2.ppf(0.999, 2))


def test_forecasts_agree_with_filterpy():
    world = with_people(load_world("Pedestrians"), 1, MotionModel(0.2, 0.3))
    trials = make_trials(model_walkers(1, 0.3, 0), world, shares=(0.5,))
    found = forecast(trials, world)
    f = np.eye(4) + 0.2 * np.eye(4, k=2)
    q = Q_discrete_white_noise(2, 0.2, 0.3, block_size=2, order_by_dim=False)
    deviations = np.array([0.05, 0.05, 0.3, 0.3])
    x, p = trials.truth[0] + deviations * trials.chance[0, :4], np.diag(deviations**2)
    for m in range(1, 21):
        x, p = predict(x, p, f, q)
        if trials.is_measured[m]:
            z = trials.truth[m, :2] + 0.05 * trials.chance[m, 4:]
            x, p = update(x, p, z, 0.0025 * np.eye(2), np.eye(2, 4))
    for t in range(12):
        x, p = predict(x, p, f, q)
        error = trials.truth[21 + t, :2] - x[:2]
        assert found.distance[20, t] ** 2 == pytest.approx(
            error @ np.linalg.solve(p[:2, :2], error)
        )
    assert np.isnan(found.distance[-3]).tolist() == [False] * 2 + [True] * 10


@pytest.mark.parametrize("variance", [0.05, 0.6])
def test_the_fit_finds_the_true_variance_and_then_keeps_its_promises(variance):
    model = fit_model(model_walkers(300, variance, 0))
    assert model.acceleration_variance == pytest.approx(variance, rel=0.1)
    coverage = measure_coverage(model_walkers(300, variance, 1), model)
    assert np.all(np.abs(coverage.real - coverage.levels) < [0.04, 0.025, 0.007, 0.003])


def test_calibration_mends_heavy_tails_for_new_people():
    fitted, new = (model_walkers(400, 0.1, seed, heavy_tails=True) for seed in (0, 1))
    plain, calibrated = fit_model(fitted), fit_model(fitted, calibrate=0.99)
    assert measure_coverage(new, plain).real[-1, 2] < 0.975
    assert 0.98 < measure_coverage(new, calibrated).real[:, 2].min() < 0.999


@given(st.integers(0, 999), st.integers(1, 40), st.floats(0.5, 0.97))
def test_conformal_radii_match_their_definition(seed, people, level):
    generator = np.random.default_rng(seed)
    person = np.repeat(np.arange(people) * 2, generator.integers(1, 6, people))
    scores = generator.exponential(size=len(person))

    def risk(radius):
        return (sum(np.mean(scores[person == p] > radius) for p in set(person)) + 1) / (people + 1)

    expected = min((s for s in scores if risk(s) <= 1 - level + 1e-12), default=np.inf)
    assert conformal_radii(scores, person, [level])[0] == expected


def test_a_level_that_the_recording_cannot_support_is_refused_with_one_it_can():
    recording = model_walkers(30, 0.1, 0)
    with pytest.raises(SafelyError, match=r"needs 99 people.*calibrate=0.967"):
        fit_model(recording, calibrate=0.99)
    assert np.isfinite(fit_model(recording, calibrate=0.967).inflation).all()
    with pytest.raises(SafelyError, match="calibrate must lie in"):
        fit_model(recording, calibrate=99)


def test_tracks_shorter_than_the_horizon_are_refused():
    with pytest.raises(SafelyError, match=r"no track lasts the 2.4 s"):
        fit_model(model_walkers(5, 0.1, 0, steps=12))


def test_a_version_1_model_reaches_the_filter_and_the_planners():
    assert load_model(VERSION_1) == MotionModel(0.2, 0.25, (1.1, 1.2, 1.3), 0.95, "plaza.txt")
    env = gym.make("Safely/Pedestrians-v0", model=VERSION_1)
    assert env.unwrapped.world.safety.inflation.tolist() == [1.1, 1.2] + [1.3] * 10
    assert np.all(env.reset(seed=0)[0]["obstacle_noise"] == 0.25 * np.eye(2))


@given(st.text().filter(str.isprintable), st.floats(1e-6, 1e3), st.sampled_from([None, 0.9]))
def test_a_saved_model_loads_unchanged(tmp_path_factory, name, variance, level):
    path = tmp_path_factory.getbasetemp() / "saved.toml"
    (model := MotionModel(0.2, variance, (1.0, 2.5), level, name)).save(path)
    assert load_model(path) == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2\nmore = 1", "upgrade"),
        ("1.2,", "0.0,", "inflation must be above 0"),
        ("inflation", "inflaton", "Did you mean 'inflation'"),
        ("acceleration_variance", "bounds", "not a model"),
        ("dt = 0.2", "dt = 0.4", "fitted for steps of 0.4 s"),
    ],
)
def test_a_bad_model_is_refused(tmp_path, old, new, message):
    (tmp_path / "model.toml").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(SafelyError, match=message):
        gym.make("Safely/Pedestrians-v0", model=tmp_path / "model.toml")


@needs_real
def test_calibration_carries_between_the_ucy_scenes_and_sets_the_default_noise():
    names = ("crowds_zara01.txt", "crowds_zara02.txt", "students003.txt")
    scenes = [read_tracks(REAL / name, 25) for name in names]
    models = [fit_model(scene, calibrate=0.99) for scene in scenes]
    for fitted, tested in permutations(range(3), 2):
        misses = 1 - measure_coverage(scenes[tested], models[fitted]).real
        assert np.all(misses[:, 1:3] <= [0.2, 0.02])
    default = load_world("Pedestrians").obstacles.noise[0, 0, 0]
    assert default == pytest.approx(np.mean([m.acceleration_variance for m in models]), abs=0.01)
