"""Whatever release 0.1.0 stored opens whole, and its unfinished work goes on."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import pandas as pd
import pytest
from learning_worlds import train, write_blocked_world
from released import stored
from released.stored import DATA

import safely_gym
from safely_gym.cli import main
from safely_gym.learning import curve
from safely_gym.learning.policy_file import read_policy
from safely_gym.tracks import load_model

VALUES = json.loads((DATA / "values.json").read_text())
# The command named this folder after its own settings.
[COMMANDS_FOLDER] = [x.relative_to(DATA) for x in DATA.glob("results/*") if x.name != "objects"]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA, tmp_path / "data"))
    shutil.copy(stored.WORLD, "world.toml")


def assert_holds(found, released):
    """Every released value is there. A later release may have more."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(found[key], value)
    else:
        assert found == released


def interrupt(folder):
    """Leave the folder as a kill before the last episode would, and return the journal."""
    for name in ("journal.jsonl", "episodes.csv"):
        path = Path(folder, name)
        path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
    return Path(folder, "journal.jsonl").read_bytes()


def test_a_world_file():
    assert_holds(stored.plain(safely_gym.load_world("world.toml")), VALUES["world"])


def test_a_fitted_model():
    assert_holds(stored.plain(load_model("model.toml")), VALUES["model"])
    world = gym.make("Safely/Pedestrians-v0", model="model.toml").unwrapped.world
    assert world.safety.inflation.tolist() == VALUES["model"]["inflation"]


@pytest.mark.parametrize("table", ["episodes", "summary", "differences"])
def test_a_benchmarks_tables(table):
    released = pd.read_csv(COMMANDS_FOLDER / f"{table}.csv").dropna(axis="columns", how="all")
    found = getattr(safely_gym.load_results(COMMANDS_FOLDER), table)
    if table == "differences":  # a later release may compare more
        found = found[found["metric"].isin(released["metric"])].reset_index()
    pd.testing.assert_frame_equal(found[released.columns], released, check_dtype=False, rtol=1e-8)


def test_a_benchmarks_report():
    assert main(["benchmark", "--report-only", "--out", str(COMMANDS_FOLDER)]) == 0
    page = (COMMANDS_FOLDER / "report.html").read_text(encoding="utf-8")
    assert "Differences from safely" in page
    assert page.count("<img") >= 10  # five plots for each world


def test_the_same_command_resumes_a_benchmark_and_says_that_releases_are_mixed():
    before = safely_gym.load_results(COMMANDS_FOLDER).episodes
    kept = interrupt(COMMANDS_FOLDER)
    assert main(stored.BENCHMARK.split()) == 0
    assert (COMMANDS_FOLDER / "journal.jsonl").read_bytes().startswith(kept)
    after = safely_gym.load_results(COMMANDS_FOLDER)
    assert after.episodes["steps"].tolist() == before["steps"].tolist()
    assert "different releases" in str(after)
    assert not list(COMMANDS_FOLDER.glob("episodes.edited*"))  # fewer columns are no edit


def test_a_benchmark_of_a_world_object_resumes():
    before = safely_gym.load_results("results/objects").episodes
    kept = interrupt("results/objects")
    after = stored.benchmark_of_objects("results/objects").episodes
    assert Path("results/objects/journal.jsonl").read_bytes().startswith(kept)
    assert after["path_length"].tolist() == pytest.approx(before["path_length"].tolist())


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_policy_acts_as_it_did(algorithm):
    env = gym.make("Safely/Cube-v0", world=write_blocked_world(Path()))
    agent = safely_gym.make_agent(f"runs/{algorithm}/policy.npz", env)
    control, sensors = agent.act(env.reset(seed=0)[0])
    assert control == pytest.approx(VALUES[algorithm]["control"], rel=1e-4)
    assert sensors.tolist() == VALUES[algorithm]["sensors"]


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_training_resumes(algorithm, monkeypatch):
    monkeypatch.setattr(curve, "draw", lambda *_: None)  # it takes longer than the training
    folder = Path("runs", algorithm)
    before = (folder / "curve.csv").read_text().splitlines()
    world = write_blocked_world(Path())
    assert train(world, folder, algo=algorithm, steps=2 * stored.TRAINING_STEPS) == 0
    *kept, added = (folder / "curve.csv").read_text().splitlines()
    assert kept == before
    assert added.startswith(f"{2 * stored.TRAINING_STEPS},")
    assert len(read_policy(folder / "policy.npz").description["commands"]) == 2
