"""Whole benchmarks, on real worker processes."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from benchmarking import Careless, rows_without_timings, wait_until
from PIL import Image

import safely_gym
from safely_gym.evaluation.episode import run_episode
from safely_gym.evaluation.report import writing
from safely_gym.evaluation.running import cluster
from safely_gym.files import read_toml
from safely_gym.registry import make_env
from safely_gym.resources import WORLDS_FOLDER

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the faulty agents use POSIX signals")

FAULTY = {
    "envs": "Crowd",
    "agents": ["benchmarking:Faulty", "straight"],
    "episodes": 8,
    "step_timeout": 2,
}


@pytest.fixture(scope="module", autouse=True)
def without_plots():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "html", lambda results: "")
        yield


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    return safely_gym.benchmark(**FAULTY, out=tmp_path_factory.mktemp("faulty"))


def test_each_fault_costs_its_episode_alone(faulty):
    failed = faulty.episodes.query("outcome == 'error'")
    assert failed["seed"].tolist() == [1, 2, 3, 4, 5]
    assert set(failed["agent"]) == {"benchmarking:Faulty"}
    causes = (
        "ValueError: two lines [2J (benchmarking.py, line",
        "hung: a step took over 2 s",
        "killed by SIGKILL",
        "SystemExit: 3",
        "Expected a control of 2 finite numbers",
    )
    for cause, found in zip(causes, failed["error"], strict=True):
        assert cause in found
    assert (len(faulty.episodes), faulty.errors) == (16, 5)
    assert 'raise ValueError("two' in (faulty.folder / "errors.log").read_text()


def test_rows_are_those_of_a_plain_loop(faulty):
    env = make_env("Crowd")
    for row in faulty.episodes.query("agent == 'straight'").itertuples():
        episode = run_episode(env, safely_gym.make_agent("straight", env), row.seed)
        assert (row.outcome, row.steps) == (episode.outcome, episode.steps)
        assert row.least_clearance == episode.least_clearance


def test_two_jobs_give_the_same_rows(faulty):
    safely_gym.benchmark(**FAULTY, jobs=2, out="two")
    assert rows_without_timings("two") == rows_without_timings(faulty.folder)


def test_a_cluster_gives_the_same_rows(faulty):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        worker_dashboard_address=None,
        n_workers=2,
        threads_per_worker=1,
    ) as dask:
        before = set(psutil.Process().children(recursive=True))
        safely_gym.benchmark(**FAULTY, scheduler=dask.scheduler_address, out="dask")
        wait_until(lambda: set(psutil.Process().children(recursive=True)) == before, 20)
    assert rows_without_timings("dask") == rows_without_timings(faulty.folder)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(
            safely_gym.SafelyError, match=f"No Dask scheduler answers at '{address}"
        ):
            safely_gym.benchmark("Crowd", "straight", scheduler=address)


def test_an_agent_that_does_not_fit_is_refused_before_any_episode():
    with pytest.raises(safely_gym.SafelyError, match=r"Cannot run 'fast' on 'Crowd'.*'speed'"):
        agents = {"gated": "benchmarking:Gated", "fast": ("straight", {"speed": 2})}
        safely_gym.benchmark("Crowd", agents, out="results")
    assert not list(Path().iterdir())


def test_a_sweep_over_worlds_of_every_kind():
    envs = {"dict": read_toml(WORLDS_FOLDER / "Crowd.toml"), "people": "Pedestrians"}
    results = safely_gym.benchmark(envs, Careless, sensors=[3, 1], obstacles=2, episodes=2)
    summary = results.summary
    assert summary[["env", "sensors"]].to_numpy().tolist() == [
        [env, k] for env in envs for k in (1, 3)
    ]
    assert summary["measurements_per_step"].tolist()[:2] == [1, 2]  # there are two obstacles
    assert summary["sudden_collision"].isna().tolist() == [True, True, False, False]
    assert summary["intrusion"].isna().tolist() == [True, True, False, False]
    assert (len(results.episodes), results.folder) == (8, None)
    assert not list(Path().iterdir())


SCRIPT = """
import time, numba, numba.extending, threadpoolctl, safely_gym
from safely_gym.agents.straight import StraightAgent

def slow_to_compile():
    def placeholder(): ...
    @numba.extending.overload(placeholder)
    def _():
        time.sleep(2.5)
        return lambda: 0
    return numba.njit(lambda: placeholder())

class Compiling(StraightAgent):
    def reset(self, seed=None):
        self.kernel = slow_to_compile()
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
    def act(self, observation):
        self.kernel()
        return super().act(observation)

print("the script runs")
results = safely_gym.benchmark("Crowd", Compiling, episodes=1, step_timeout=2)
print(results.episodes["error"][0], results.summary["step_time_p99_ms"][0] < 2000)
"""


def test_a_script_with_no_main_guard_whose_agent_compiles_for_longer_than_the_timeout():
    Path("script.py").write_text(SCRIPT)
    variables = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    output = subprocess.check_output([sys.executable, "script.py"], env=variables, text=True)
    assert output == "the script runs\nNone True\n"


def test_every_changed_input_is_named():
    agent = (
        "from benchmarking import Careless\nclass Agent(Careless):\n"
        "  def __init__(self, env, weights, log): super().__init__(env); self.log = log\n"
        "  def reset(self, seed=None): import helper; print(seed, file=open(self.log, 'a'))\n"
    )
    world = (WORLDS_FOLDER / "Crowd.toml").read_text()
    files = {"mine.py": agent, "helper.py": "", "weights.bin": "", "hall.toml": world}
    for name, text in files.items():
        Path(name).write_text(text)
    Path("log").touch()
    arguments = ("hall.toml", ("mine:Agent", {"weights": "weights.bin", "log": "log"}))
    assert safely_gym.benchmark(*arguments, episodes=3, out="results").errors == 0
    saved = {path: path.read_bytes() for path in Path("results").iterdir()}

    for name, text in files.items():
        Path(name).write_text(text.replace("0.25", "0.3") + "# changed")
    with pytest.raises(safely_gym.SafelyError) as refusal:
        safely_gym.benchmark(*arguments, episodes=3, out="results")
    assert "file log" not in str(refusal.value)  # the agent's own output
    for name in ("module mine", "module helper", "file weights.bin", "file hall.toml"):
        assert f"the {name} changed" in str(refusal.value)
    assert {path: path.read_bytes() for path in Path("results").iterdir()} == saved


def test_a_changed_map_is_named():
    shutil.copytree(Path(__file__).parents[2] / "examples/office", "office")
    arguments = {"envs": "office/Office.toml", "agents": "straight", "out": "results"}
    results = safely_gym.benchmark(**arguments, episodes=1)
    assert results.episodes["outcome"].tolist() == ["collision"]

    description = Path("office/map.yaml")
    description.write_text(description.read_text() + "# a comment\n")
    assert safely_gym.benchmark(**arguments, episodes=1).errors == 0
    description.write_text(description.read_text().replace("0.65", "0.7"))
    with Image.open("office/map.png") as image:
        image.putpixel((140, 90), 0)
        image.save("office/map.png")
    with pytest.raises(safely_gym.SafelyError, match=r"map\.yaml changed.*map\.png changed"):
        safely_gym.benchmark(**arguments, episodes=1)


def test_a_changed_image_of_indoors_map_is_named():
    shutil.copytree(Path(__file__).parents[2] / "examples/office", "office")
    arguments = {"envs": "Indoor", "map": "office/map.yaml", "agents": "straight", "out": "results"}
    assert safely_gym.benchmark(**arguments, episodes=1).errors == 0
    with Image.open("office/map.png") as image:
        image.putpixel((140, 90), 0)
        image.save("office/map.png")
    with pytest.raises(safely_gym.SafelyError, match=r"map\.png changed"):
        safely_gym.benchmark(**arguments, episodes=1)
