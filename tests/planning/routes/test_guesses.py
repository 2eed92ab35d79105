import numpy as np
import pytest
from small_worlds import plain_world

import safely_gym
from safely_gym.planning.constraints.limits import Limits
from safely_gym.planning.parts import single_steps
from safely_gym.planning.routes.guesses import bang_bang_guess
from safely_gym.planning.solver.sqp import Solver


@pytest.mark.parametrize(
    ("model", "least_seconds"),
    [
        ("single_integrator", lambda way, limit: way / limit),
        ("double_integrator", lambda way, limit: 2 * np.sqrt(way / limit)),
    ],
)
@pytest.mark.parametrize("offset", [(1.0, -0.3), (-1.5, 0.0), (0.2, 1.2)])
def test_the_bang_bang_guess_stops_at_the_goal_in_the_least_time(model, least_seconds, offset):
    state, limit = np.zeros(2 if model == "single_integrator" else 4), 0.5
    robot = {"model": model, "start": state.tolist(), "control_bounds": [[-limit, limit]] * 2}
    made = safely_gym.load_world(plain_world(robot=robot, dt=0.25))
    limits = Limits(made)
    solver = Solver(single_steps(made), 2, [limits])
    controls = bang_bang_guess(solver, limits, state, np.array(offset)).controls
    steps = int(np.ceil(least_seconds(np.abs(offset).max(), limit) / made.dt)) + 1
    assert np.abs(controls).max() <= limit
    settled = made.robot.dynamics.roll_out(state, controls)[0][steps:]
    assert len(settled)
    assert np.abs(settled[:, :2] - offset).max() < 0.02
