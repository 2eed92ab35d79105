import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from benchmarking import rows_without_timings, wait_until

from safely_gym.cli import main
from safely_gym.evaluation.report import writing

GATED = ["benchmark", "--env", "Crowd", "--agent", "benchmarking:Gated", "--episodes", "6"]


@pytest.fixture(autouse=True)
def in_an_empty_folder_without_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(writing, "html", lambda results: "")


def started():
    path = Path("started")
    return (
        [tuple(map(int, x.split())) for x in path.read_text().splitlines()] if path.exists() else []
    )


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a worker that cannot run")
def test_after_a_kill_the_same_command_ends_with_the_rows_of_an_unbroken_run(capsys):
    Path("closed").touch()
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-m", "safely_gym", *GATED], env=variables) as first:
        try:
            wait_until(lambda: len(started()) == 4)
            worker = psutil.Process(started()[-1][1])
            assert main(GATED) == 2
            assert "Another benchmark is running" in capsys.readouterr().err
        finally:
            first.kill()
    wait_until(lambda: has_ended(worker), 10)
    [folder] = Path("results").iterdir()
    assert len(rows_without_timings(folder)) == 3

    Path("closed").unlink()
    assert main(GATED) == 0
    assert "3 of 6 episodes are already in" in capsys.readouterr().err
    assert [seed for seed, _ in started()] == [0, 1, 2, 3, 3, 4, 5]
    assert main([*GATED, "--out", "unbroken"]) == 0
    assert rows_without_timings(folder) == rows_without_timings("unbroken")


def test_options_and_labels_go_to_the_name_before_them(capsys):
    command = (
        "benchmark --env Crowd --option obstacles=4 --label few --agent benchmarking:Faulty "
        "benchmarking:Careless --option noise=0 --sensors 1,2 --sensors 4 --episodes 2 --out out"
    )
    assert main(command.split()) == 1
    rows = rows_without_timings("out")
    agents = ("benchmarking:Faulty", "benchmarking:Careless (noise=0)")
    assert [(row["env"], row["sensors"], row["agent"]) for row in rows[::2]] == [
        ("few", k, agent) for k in "124" for agent in agents
    ]
    assert int(rows[-1]["measurements"]) == 4 * int(rows[-1]["steps"])
    printed = capsys.readouterr()
    assert "Differences from benchmarking:Faulty" in printed.out
    assert "seed 1: ValueError" in printed.err
    assert "\x1b[2J" not in printed.err

    assert main([*command.split(), "--sensors", "3", "--extend", "--retry-errors"]) == 1
    assert "9 of 16 episodes are already in" in capsys.readouterr().err
    assert [row for row in rows_without_timings("out") if row["sensors"] != "3"] == rows


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--env Crowd", "Name a world and an agent"),
        ("--label x --env Crowd --agent straight", "--label must come after"),
        ("--env Crowd --agent straight --option fast", "name=value"),
        ("--env Crowd --agent straight --sensors many", "whole numbers"),
        ("--env Crowd --agent strait", "Did you mean 'straight'"),
        ("--env Cube --agent straight --obstacles 3", "fits none of the worlds"),
        ("--report-only", "needs --out"),
        ("--report-only --out .", "not a benchmark's folder"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing(capsys, words, message):
    assert main(["benchmark", *words.split()]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(Path().iterdir())
