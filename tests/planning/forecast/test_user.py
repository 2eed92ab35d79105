"""A user's own predictor: `forecaster=` and `Forecast`."""

import pickle
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hard_cases import obstacle, world
from scipy import stats

import safely_gym
from safely_gym import Forecast, KalmanFilter, SafelyError, load_world, make_agent
from safely_gym.cli import main
from safely_gym.evaluation.episode import run_episode
from safely_gym.planning.forecast.linear_gaussian import propagate

EXAMPLES = Path(__file__).parents[3] / "examples"
PLANNERS = {"safely": safely_gym.SafelyPlanner, "safely-plus": safely_gym.SafelyPlusPlanner}
planners = pytest.mark.parametrize("name", PLANNERS)
PAIR = load_world(world("double_integrator", [obstacle(-1.0, 0.2, 0.01), obstacle(0.5, -1.5)]))


def the_filters(beliefs, loaded):
    whole = propagate(loaded, beliefs)
    return Forecast(whole.mean, whole.covariance)


def in_copies(copies):
    """The filter's forecast, as several equal modes of each obstacle, which are not adjacent."""

    def predict(beliefs, loaded):
        whole = propagate(loaded, beliefs)
        rows = np.tile(whole.obstacle, copies)
        return Forecast(whole.mean[rows], whole.covariance[rows], rows, [1 / copies] * len(rows))

    return predict


def plan_of(name, forecaster, loaded=PAIR, beliefs=None, **options):
    planner = PLANNERS[name](loaded, forecaster=forecaster, **options)
    return planner.plan(loaded.robot.start, beliefs or KalmanFilter(loaded).initial())


@pytest.fixture
def in_examples(monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    monkeypatch.setattr(sys, "path", list(sys.path))


@planners
def test_lists_and_stated_defaults_give_the_same_plan(name):
    def in_lists(beliefs, loaded):
        whole = propagate(loaded, beliefs)
        return Forecast(whole.mean.tolist(), whole.covariance.tolist(), [0, 1], [1, 1])

    plan = plan_of(name, in_lists)
    assert plan.certified and np.array_equal(plan.states, plan_of(name, the_filters).states)
    assert plan.forecast().weight.tolist() == [1.0, 1.0]
    assert np.array_equal(plan.forecast().mean, plan_of(name, "linear").forecast().mean)


@planners
@pytest.mark.parametrize("copies", [1, 3])
def test_equal_modes_plan_as_the_default_forecast_does(name, copies):
    default = plan_of(name, "linear")
    plan = plan_of(name, in_copies(copies))
    assert plan.certified and default.certified
    assert plan.cost == pytest.approx(default.cost, rel=0.01)
    assert plan.sensors.tolist() == default.sensors.tolist() == [0]
    assert plan.keep_outs().exists.shape == (20, 2 * copies)


def test_splitting_a_mode_leaves_the_bound_and_an_unstated_correlation_raises_it():
    states = plan_of("safely-plus", "linear").states
    bounds = []
    for forecaster in ("linear", in_copies(1), in_copies(4)):
        planner = safely_gym.SafelyPlusPlanner(PAIR, forecaster=forecaster)
        planner.plan(PAIR.robot.start, KalmanFilter(PAIR).initial())
        bounds.append(planner.certifier.risk(states))
    assert 1e-5 < bounds[0] < bounds[1] == pytest.approx(bounds[2], rel=1e-9)


@planners
@pytest.mark.parametrize("is_rigid", [True, False], ids=["correlated", "independent"])
def test_a_mixtures_bound_holds_against_sampling(name, is_rigid):
    loaded = load_world(world("single_integrator", [obstacle(-1.5, 0.0)]), risk=0.2)
    drifts = np.array([[0.0, 0.0], [-0.1, 0.15], [0.05, -0.2]])
    means = np.array([-1.5, 0.0]) + 0.25 * np.arange(21)[:, None] * drifts[:, None]
    weights = [0.6, 0.3, 0.1]
    covariances = np.tile(0.2**2 * np.eye(2), (3, 21, 1, 1))
    plan = plan_of(name, lambda *_: Forecast(means, covariances, [0, 0, 0], weights), loaded)
    assert plan.certified and plan.states[-1, 0] > -2.5

    random = np.random.default_rng(0)
    draws = 40_000
    errors = 0.2 * random.normal(size=(draws, 1 if is_rigid else 21, 2))
    offsets = means[random.choice(3, draws, p=weights)] + errors - plan.states
    start = offsets[:, :-1]
    change = np.diff(offsets, axis=1)
    share = np.clip(-(start * change).sum(2) / ((change**2).sum(2) + 1e-300), 0, 1)
    hits = (np.linalg.norm(start + share[..., None] * change, axis=2).min(axis=1) <= 0.3).sum()
    assert stats.binom.sf(hits - 1, draws, plan.risk_bound) > 1e-5
    assert hits / draws > plan.risk_bound / 100, "a plan far from every mode would prove nothing"


@planners
@pytest.mark.parametrize(("weight", "certified"), [(0.0, True), (0.002, True), (0.05, False)])
def test_a_mode_that_cannot_be_escaped_costs_its_weight(name, weight, certified):
    loaded = load_world(world("single_integrator", [obstacle(0.0, 3.5)]))
    means = np.repeat([[[0.0, 3.5]], [[-3.0, 0.0]]], 21, axis=1)  # the second is on the robot
    forecast = Forecast(means, np.zeros((2, 21, 2, 2)), [0, 0], [1 - weight, weight])
    plan = plan_of(name, lambda *_: forecast, loaded)
    assert weight <= plan.risk_bound < weight + 1e-4 and plan.certified == certified


@planners
def test_the_number_of_modes_may_change_at_every_step(name):
    copies = iter([1, 2, 1, 7, 3, 20, 1] * 60)
    env = gym.make("Safely/Cube-v0", world=world("double_integrator", [obstacle(0.0, 0.1)]))
    agent = make_agent(name, env, forecaster=lambda *given: in_copies(next(copies))(*given))
    episode = run_episode(env, agent, 0)
    steady = run_episode(env, make_agent(name, env, forecaster=the_filters), 0)
    assert (episode.outcome, episode.uncertified_steps) == ("goal", 0)
    assert episode.steps == pytest.approx(steady.steps, abs=3)


@planners
def test_an_empty_slot_needs_no_mode_and_any_that_it_has_is_ignored(name):
    def only_the_second(beliefs, loaded):
        whole = propagate(loaded, beliefs)
        return Forecast(whole.mean[1:], whole.covariance[1:], obstacle=[1])

    beliefs = replace(KalmanFilter(PAIR).initial(), present=np.array([0.0, 1.0]))
    plan = plan_of(name, the_filters, beliefs=beliefs)
    assert np.array_equal(plan.states, plan_of(name, only_the_second, beliefs=beliefs).states)
    assert plan.certified and 0 not in plan.sensors and not plan.keep_outs().exists[:, 0].any()
    assert np.linalg.norm(plan.states[:, :2] - [-1.0, 0.2], axis=1).min() < 0.3


@planners
@pytest.mark.parametrize("forecaster", [the_filters, lambda *_: Forecast([], [])])
def test_no_obstacles(name, forecaster):
    plan = plan_of(name, forecaster, load_world(world("dubins", [])))
    assert plan.certified and plan.risk_bound == 0 and plan.keep_outs().exists.shape == (20, 0)


MEAN = np.ones((2, 21, 2))
COVARIANCE = np.tile(0.01 * np.eye(2), (2, 21, 1, 1))


def spoilt(array, value):
    array = array.copy()
    array[1, 7] = value
    return array


@planners
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mean": MEAN[:, 1:]}, r"mean has the shape \(2, 20, 2\), not \(M, 21, 2\)"),
        ({"mean": np.ones((2, 21, 3))}, "mean has the shape"),
        ({"covariance": COVARIANCE[..., 0]}, r"covariance has the shape .* not \(2, 21, 2, 2\)"),
        ({"mean": [MEAN[0].tolist(), [[0, 0]]]}, "lists of equal lengths"),
        ({"mean": None}, "mean must be an array of numbers"),
        ({"mean": spoilt(MEAN, np.nan)}, "mean must be finite.* row 1 has NaN"),
        ({"covariance": spoilt(COVARIANCE, np.inf)}, "covariance must be finite.* row 1 has inf"),
        ({"covariance": spoilt(COVARIANCE, -np.eye(2))}, "row 1 is not positive semidefinite"),
        ({"covariance": spoilt(COVARIANCE, [[1, 1], [0, 1]])}, "row 1 is not symmetric"),
        ({"mean": MEAN[:1], "covariance": COVARIANCE[:1]}, "1 rows for 2 obstacles"),
        ({"obstacle": [0]}, "obstacle has the shape"),
        ({"obstacle": [0, 2]}, "whole numbers from 0 to 1, not 2"),
        ({"obstacle": [0, -1]}, "whole numbers from 0 to 1, not -1"),
        ({"obstacle": [0, 0.5]}, "whole numbers from 0 to 1, not 0.5"),
        ({"obstacle": [0, 0], "weight": [0.5, 0.5]}, "no mode for obstacle 1"),
        ({"weight": [1, 0.9]}, "weights for obstacle 1 add up to 0.9"),
        ({"weight": [1, -1]}, "weight is negative in row 1"),
        ({"weight": [np.nan, 1]}, "weight must be finite.* row 0 has NaN"),
    ],
)
def test_a_bad_forecast_is_refused_with_its_cause_and_leaves_no_trace(name, changes, cause):
    good = Forecast(MEAN, COVARIANCE)
    forecasts = [good, replace(good, **changes)]
    planner = PLANNERS[name](PAIR, forecaster=lambda *_: forecasts.pop())
    beliefs = KalmanFilter(PAIR).initial()
    with pytest.raises(SafelyError, match=cause):
        planner.plan(PAIR.robot.start, beliefs)
    after = planner.plan(PAIR.robot.start, beliefs)
    assert np.array_equal(after.states, plan_of(name, lambda *_: good).states)


@pytest.mark.parametrize(
    ("name", "forecaster", "cause"),
    [
        ("safely", lambda *_: (MEAN, COVARIANCE), "must return a safely_gym.Forecast"),
        ("safely-plus", "kalman", 'forecaster must be "auto"'),
        ("safely-plus", "no_such_module:predict", "No module named"),
        ("safely-reference", the_filters, "forecaster"),
        ("bsp", the_filters, "forecaster"),
    ],
)
def test_a_bad_forecaster_is_refused(name, forecaster, cause):
    env = gym.make("Safely/Dubins-v0")
    with pytest.raises(SafelyError, match=cause):
        make_agent(name, env, forecaster=forecaster).act(env.reset(seed=0)[0])


@planners
def test_a_predictor_is_called_once_a_step_and_is_reset_and_cannot_spoil_the_beliefs(name):
    class Careless:
        calls = 0

        def reset(self):
            self.calls = 0

        def __call__(self, beliefs, loaded):
            self.calls += 1
            forecast = the_filters(beliefs, loaded)
            beliefs.present[:] = 0
            return forecast

    env = gym.make("Safely/Dubins-v0", max_episode_steps=10)
    predictor = Careless()
    agent = make_agent(name, env, forecaster=predictor)
    run_episode(env, agent, 1)
    episode = run_episode(env, agent, 0)
    assert predictor.calls == episode.steps
    careful = run_episode(env, make_agent(name, env, forecaster=the_filters), 0)
    assert np.array_equal(episode.path, careful.path)


@planners
@pytest.mark.parametrize(
    ("rule", "expected"), [("duals", 1), ("nearest", 1), ("variance", 2), ("none", 3), (None, 1)]
)
def test_sensing_goes_by_the_forecast_and_not_by_the_beliefs(name, rule, expected):
    """By the beliefs 0 is nearest and least certain. Only its modes make 2 uncertain."""
    field = [obstacle(-2.0, 0.2, 0.1), obstacle(3.0, 3.0), obstacle(3.0, -3.0)]
    loaded = load_world(world("double_integrator", field))
    places = np.array([[3.5, 3.5], [-1.5, 0.2], [3.0, -3.0], [1.0, -3.5]])
    covariances = np.tile(0.02 * np.eye(2), (4, 21, 1, 1))
    forecast = Forecast(places[:, None].repeat(21, 1), covariances, [0, 1, 2, 2], [1, 1, 0.5, 0.5])
    plan = plan_of(name, lambda *_: forecast, loaded, **({"sensing": rule} if rule else {}))
    assert plan.sensors.tolist() == [expected]


@planners
def test_the_random_rule_and_a_users_rule_score_obstacles_and_not_modes(name):
    assert plan_of(name, in_copies(3), sensing="random").relevance.shape == (2,)
    plan = plan_of(name, in_copies(3), sensing=lambda seen: np.bincount(seen.forecast.obstacle))
    assert plan.relevance.tolist() == [3, 3]


@planners
def test_an_agent_with_a_named_predictor_is_drawn_and_pickled(name, in_examples):
    env = gym.make("Safely/Crowd-v0", render_mode="rgb_array")
    agent = make_agent(name, env, forecaster="two_modes:predict")
    observation = env.reset(seed=0)[0]
    for _ in range(5):
        observation = env.step(agent.act(observation))[0]
    twin = pickle.loads(pickle.dumps(agent))
    assert twin.plan.forecast().mean.shape[0] == twin.plan.keep_outs().exists.shape[1] == 40
    for _ in range(5):
        action = agent.act(observation)
        assert np.array_equal(action[0], twin.act(observation)[0])
        observation = env.step(action)[0]
    with_both = env.render().copy()
    sets = agent.plan.keep_outs()
    going_on = sets._replace(exists=sets.exists & (np.arange(40) < 20))
    env.unwrapped.display.plan = replace(agent.plan, keep_outs=lambda: going_on)
    assert (env.render() != with_both).any()


def test_the_example_turns_its_second_modes_left_and_arrives(in_examples, capsys):
    sys.path.append(str(EXAMPLES))
    import two_modes

    loaded = load_world(world("dubins", [obstacle(0.0, 0.0, drift=[0.4, 0.0])]))
    going_on, turning = two_modes.predict(KalmanFilter(loaded).initial(), loaded).mean
    assert going_on[-1] == pytest.approx([2.0, 0.0])
    assert turning[-1] == pytest.approx([np.sin(2), 1 - np.cos(2)], abs=0.1)  # on a unit circle
    two_modes.main()
    assert capsys.readouterr().out.startswith("Arrived")


def test_the_command_line_takes_a_predictor(in_examples, capsys):
    command = ["run", "Crowd", "--agent", "safely-plus", "--option"]
    assert main([*command, "forecaster=two_modes:predict"]) == 0
    assert "goal" in capsys.readouterr().out
    assert main([*command, "forecaster=two_modes:TURN_RATE"]) != 0


def test_a_benchmarks_workers_use_the_predictor(in_examples):
    options = {"forecaster": "two_modes:predict"}
    agents = {"two modes": ("safely-plus", options)}
    rows = safely_gym.benchmark("Crowd", agents, episodes=2, jobs=2, progress=False).episodes
    env = gym.make("Safely/Crowd-v0")
    for row in rows.itertuples():
        here = run_episode(env, make_agent("safely-plus", env, **options), row.seed)
        assert (row.outcome, row.steps) == (here.outcome, here.steps)
        length = np.linalg.norm(np.diff(here.path, axis=0), axis=1).sum()
        assert row.path_length == pytest.approx(length)
    assert len(rows) == 2
