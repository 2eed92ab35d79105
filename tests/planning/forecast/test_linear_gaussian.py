"""The compiled forecast against the filter, and the reachable boxes against roll-outs."""

import numpy as np
import pytest
from hard_cases import world
from hypothesis import given
from hypothesis import strategies as st
from situations import modes_everywhere

from safely_gym import KalmanFilter, load_world
from safely_gym.planning.forecast.linear_gaussian import propagate
from safely_gym.planning.forecast.modes import READINGS
from safely_gym.planning.forecast.reach import Reach
from safely_gym.planning.vectors import unpack


@given(seed=st.integers(0, 10_000))
def test_the_forecast_is_the_filters_prediction(seed):
    random = np.random.default_rng(seed)
    general = {
        "start": random.normal(size=4).tolist(),
        "radius": 0.2,
        "transition": np.eye(4) + 0.1 * random.normal(size=(4, 4)),
        "noise_input": random.normal(size=(4, 2)),
        "drift": random.normal(size=2),
        "noise": [0.1, 0.3],
        "initial_covariance": 0.2,
    }
    loaded = load_world(world("dubins", [general]))
    kalman = KalmanFilter(loaded)
    beliefs = informed = kalman.initial()
    modes = modes_everywhere(loaded, beliefs, fills_informed=True)
    plain = propagate(loaded, beliefs)
    for t in range(1, 21):
        lagged = (general["transition"] @ beliefs.covariance[0])[:2, :2]
        beliefs = kalman.predict(beliefs)
        informed = kalman.predict(informed)
        for _ in range(READINGS if t == 1 else 0):
            informed = kalman.update(informed, 0, informed.mean[0, :2])
        for mean in (modes.mean[0, t, :2], plain.mean[0, t]):
            assert mean == pytest.approx(beliefs.mean[0, :2])
        for covariance in (unpack(modes.covariance[0, t], 2), plain.covariance[0, t]):
            assert covariance == pytest.approx(beliefs.covariance[0, :2, :2])
        assert unpack(modes.informed[0, t], 2) == pytest.approx(informed.covariance[0, :2, :2])
        assert unpack(modes.lagged[0, t], 2) == pytest.approx((lagged + lagged.T) / 2)


@pytest.mark.parametrize("model", ["single_integrator", "double_integrator", "dubins"])
@given(seed=st.integers(0, 10_000))
def test_no_path_in_the_bounds_leaves_the_reachable_boxes(model, seed):
    random, loaded = np.random.default_rng(seed), load_world(world(model, []))
    dynamics = loaded.robot.dynamics
    reach = Reach(loaded)
    state = random.uniform(-0.5, 0.5, dynamics.state_size)
    reach.update(state)
    controls = np.repeat(random.normal(size=(2, 2)), 10, axis=0)  # mostly at their limits
    positions = np.clip(dynamics.roll_out(state, controls)[0][:, :2], -4, 4)
    for ends in (positions[:-1], positions[1:]):
        assert np.all(ends >= reach.boxes[1:, 0, :2] - 1e-9)
        assert np.all(ends <= reach.boxes[1:, 1, :2] + 1e-9)
