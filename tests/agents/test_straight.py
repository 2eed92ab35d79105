import gymnasium as gym
import pytest
from small_worlds import ROBOTS, built_in, robot_world

from safely_gym import make_agent
from safely_gym.evaluation.episode import run_episode


@pytest.mark.parametrize("delay", [0, 0.25])
@pytest.mark.parametrize(
    ("model", "keys"),
    [
        *((model, {}) for model in ROBOTS if model != "dubins"),
        ("dubins", {"control_bounds": [[0, 0.25], [-1, 1]]}),
        ("single_integrator", {"max_speed": 0.5}),
        ("double_integrator", {"max_speed": 0.5}),
        ("differential_drive", {"min_speed": 0}),
        ("differential_drive", {"min_speed": 0.4}),
        ("differential_drive", {"max_speed": None, "max_turn_rate": None}),
        ("bicycle", {"control_bounds": [[0.5, 0.5], [-0.6, 0.6]]}),
    ],
)
def test_it_reaches_goals_on_every_side_of_an_empty_room(model, keys, delay):
    for goal in ([3, 1], [-2, 0], [0, 0.6], [0.5, -2]):
        world = robot_world(model, dt=0.1, delay=delay, goal=goal, **keys)
        env = gym.make("Safely/Cube-v0", world=world)
        assert run_episode(env, make_agent("straight", env), 0).outcome == "goal", goal


def test_a_custom_robot_ignores_the_walls_of_a_generated_building():
    world = built_in("Indoor")
    world["robot"] = {
        "model": lambda state, control: state + 0.2 * control,
        "start": [2, 2],
        "goal": [18, 12],
        "control_bounds": [[-1, 1], [-1, 1]],
        "radius": 0.2,
    }
    agent = make_agent("straight", gym.make("Safely/Indoor-v0", world=world))
    assert agent._planner.world.walls is None
    assert not agent._planner.world.walls_vary
