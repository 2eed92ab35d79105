import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from benchmarking import made_up_settings, save

import safely_gym
from safely_gym.evaluation.statistics.timings import histogram

VERSION_1 = Path(__file__).parent / "version-1"


def episode(outcome, steps, ms=1.0, **values):
    times = histogram(np.full(steps, ms / 1e3))
    return {"outcome": outcome, "steps": steps, "step_times": times, "measurements": steps} | values


@pytest.fixture
def results(tmp_path):
    settings = made_up_settings(("a", "b"), episodes=5)
    a, b = settings.cells
    episodes = [
        (a, 3, "boom"),
        (a, 0, episode("goal", 10, path_length=4.0, uncertified_steps=5, least_clearance=0.5)),
        (a, 1, episode("goal", 30, path_length=6.0, uncertified_steps=0, least_clearance=0.3)),
        (a, 2, episode("collision", 60, 9.0, path_length=1.0, uncertified_steps=5)),
        (b, 4, episode("goal", 50, sudden_collision=0, intrusion_steps=5)),
        (b, 3, episode("collision", 5, sudden_collision=1, intrusion_steps=2)),
        (b, 2, episode("goal", 70, sudden_collision=0)),
        (b, 1, episode("goal", 34, sudden_collision=0)),
        (b, 0, episode("timeout", 200, sudden_collision=0)),
    ]
    save(tmp_path, settings, episodes)
    return safely_gym.load_results(tmp_path)


def test_the_summary_by_hand(results):
    a, b = results.summary.to_dict("records")
    expected = {
        "episodes": 4,
        "success": 0.5,
        "collision": 0.25,
        "error": 0.25,
        "steps": 20,
        "capped_steps": (10 + 30 + 200 + 200) / 4,
        "capped_steps_high": 200,
        "path_length": 5,
        "least_clearance": 0.4,
        "worst_clearance": 0.3,
        "uncertified": 10 / 100,
        "measurements_per_step": 1,
    }
    assert {name: a[name] for name in expected} == pytest.approx(expected)
    assert a["step_time_median_ms"] == pytest.approx(9, rel=0.006)  # over steps, not episodes
    assert np.isnan([a["sudden_collision"], b["uncertified"]]).all()
    assert (b["sudden_collision"], b["timeout"]) == (0.2, 0.2)
    assert (b["intrusion"], b["intrusion_low"], b["intrusion_high"]) == (0.25, 0, 1)
    assert np.isnan(a["intrusion"]) and "Intrusion, %" in str(results)


def test_differences_pair_the_seeds_that_both_ran(results):
    found = results.differences.set_index("metric")
    assert set(zip(found["agent"], found["baseline"], strict=True)) == {("b", "a")}
    assert found.loc["steps", ["pairs", "difference"]].tolist() == [1, 4]
    assert found.loc["capped_steps", ["pairs", "difference"]].tolist() == [4, (190 + 4 - 130) / 4]
    assert found.loc["success", ["pairs", "difference"]].tolist() == [4, 0]


def test_unfinished_results_and_errors_are_declared(results):
    assert "Unfinished: 9 of 10" in repr(results)
    assert "1 of 9 episodes ended in an error" in repr(results)
    assert results.errors == 1
    assert results.episodes["seed"].tolist() == [0, 1, 2, 3, 0, 1, 2, 3, 4]


def test_a_folder_of_format_1_opens():
    results = safely_gym.load_results(VERSION_1)
    assert results.episodes["outcome"].tolist() == ["goal", "error"]
    assert results.summary.loc[0, ["success", "steps"]].tolist() == [0.5, 4]
    assert results.summary.loc[0, "step_time_median_ms"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format": 2}, "newer safely-gym"), ({"cells": 3}, "damaged"), ({"episodes": 1e12}, "range")],
)
def test_other_settings_files_are_refused(tmp_path, change, message):
    path = shutil.copytree(VERSION_1, tmp_path / "copy") / "settings.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(safely_gym.SafelyError, match=message):
        safely_gym.load_results(path.parent)
