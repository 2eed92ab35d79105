import csv
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from benchmarking import made_up_settings, rows_without_timings, save
from hypothesis import given
from hypothesis import strategies as st

from safely_gym import SafelyError
from safely_gym.evaluation.running.jobs import Job, Reply
from safely_gym.evaluation.running.recorder import recording
from safely_gym.evaluation.storing.folder import adopt
from safely_gym.evaluation.storing.journal import Journal
from safely_gym.evaluation.storing.spreadsheet import csv_line, write_episodes
from safely_gym.files import locked

SETTINGS = made_up_settings(inputs={"the file hall.toml": "1"})
[CELL] = SETTINGS.cells


def finish(folder, settings=SETTINGS):
    """Record what is missing, last seed first, and return the notices."""
    missing = Journal(folder, settings).missing(CELL).nonzero()[0].tolist()
    values = {"outcome": "goal", "path_length": 1 / 3}
    episodes = [(CELL, seed, values | {"steps": 10 + seed}) for seed in reversed(missing)]
    notices = []
    write_episodes(Journal(folder, settings), notices.append)
    write_episodes(save(folder, settings, episodes), notices.append)
    return notices


@given(st.floats(0, 1), st.floats(0, 1))
def test_files_cut_anywhere_end_as_those_of_an_unbroken_run(journal_share, rows_share):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        finish(folder)
        whole = (folder / "episodes.csv").read_bytes()
        for file, share in (("journal.jsonl", journal_share), ("episodes.csv", rows_share)):
            data = (folder / file).read_bytes()
            (folder / file).write_bytes(data[: round(share * len(data))])
        finish(folder)
        assert (folder / "episodes.csv").read_bytes() == whole
        assert Journal(folder, SETTINGS).unreadable == 0


def test_a_torn_last_row_is_no_edit(tmp_path):
    finish(tmp_path)
    path = tmp_path / "episodes.csv"
    path.write_bytes(path.read_bytes()[:-9])
    assert finish(tmp_path) == []


def test_a_damaged_line_costs_only_its_episode(tmp_path):
    finish(tmp_path)
    path = tmp_path / "journal.jsonl"
    path.write_bytes(path.read_bytes().replace(b'"steps":12', b"\0" * 10))
    journal = Journal(tmp_path, SETTINGS)
    assert (journal.unreadable, journal.missing(CELL).tolist()) == (1, [False, False, True, False])


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace("0.3333333333", "0.33").encode(),
        lambda text: (text + "my own note").encode(),
    ],
)
def test_rows_saved_by_a_spreadsheet_are_kept_aside_and_change_nothing(tmp_path, resave):
    finish(tmp_path)
    path, before = tmp_path / "episodes.csv", rows_without_timings(tmp_path)
    edited = resave(path.read_text())
    for number in (1, 2):
        path.write_bytes(edited)
        [notice] = finish(tmp_path)
        assert f"episodes.edited-{number}.csv" in notice
        assert (tmp_path / f"episodes.edited-{number}.csv").read_bytes() == edited
        assert rows_without_timings(tmp_path) == before


def test_a_retried_error_is_replaced(tmp_path):
    journal = save(tmp_path, SETTINGS, [(CELL, seed, "boom") for seed in range(4)])
    assert not journal.missing(CELL).any()
    assert journal.missing(CELL, retry_errors=True).all()
    journal = save(tmp_path, SETTINGS, [(CELL, 2, {"outcome": "goal", "steps": 5})])
    write_episodes(journal, pytest.fail)
    outcomes = [row["outcome"] for row in rows_without_timings(tmp_path)]
    assert outcomes == ["error", "error", "goal", "error"]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (made_up_settings(seed=1), "4 episodes from seed 0, not 4 from seed 1"),
        (made_up_settings(episodes=3), "4 episodes from seed 0, not 3"),
        (made_up_settings(("b",)), "the agent 'a' is left out"),
        (made_up_settings(sensors=(2,)), r"were \[1\] and are now \[2\]"),
        (made_up_settings(step_timeout=1.0), "step timeout is 60 s"),
        (made_up_settings(inputs={"the file hall.toml": "2"}), "hall.toml changed"),
        (
            replace(SETTINGS, agents={"a": {"source": "a", "options": {"gain": 2}}}),
            "'gain', was not given and is now 2",
        ),
    ],
)
def test_other_settings_are_refused_even_to_extend(tmp_path, other, message):
    finish(tmp_path)
    with pytest.raises(SafelyError, match=message):
        adopt(tmp_path, other, extend=True)


@pytest.mark.parametrize(
    "larger", [{"episodes": 9}, {"agents": ("b", "a")}, {"sensors": (1, 2)}, {"step_timeout": 99.0}]
)
def test_a_larger_benchmark_needs_extend(tmp_path, larger):
    finish(tmp_path)
    with pytest.raises(SafelyError, match="--extend"):
        adopt(tmp_path, made_up_settings(**larger), extend=False)
    settings = adopt(tmp_path, made_up_settings(**larger), extend=True)
    assert not Journal(tmp_path, settings).missing(CELL)[:4].any()
    assert settings.inputs == SETTINGS.inputs


def test_other_versions_are_declared(tmp_path):
    finish(tmp_path)
    assert not list(adopt(tmp_path, SETTINGS, extend=False).caveats())
    upgraded = replace(SETTINGS, runs=[{"machine": {"numpy": "3"}}])
    [caveat] = adopt(tmp_path, upgraded, extend=False).caveats()
    assert "differ in: numpy" in caveat


def test_our_own_code_may_change_between_releases_and_not_within_one(tmp_path):
    def settings(release, code, world="1"):
        inputs = {"the module safely_gym.planning.plan": code, "the file hall.toml": world}
        return replace(SETTINGS, inputs=inputs, runs=[{"machine": {"safely-gym": release}}])

    finish(tmp_path, settings("1.0", code="a"))
    with pytest.raises(SafelyError, match=r"planning\.plan changed"):
        adopt(tmp_path, settings("1.0", code="b"), extend=False)
    with pytest.raises(SafelyError, match=r"hall\.toml changed"):
        adopt(tmp_path, settings("2.0", code="b", world="2"), extend=False)
    upgraded = adopt(tmp_path, settings("2.0", code="b"), extend=False)
    assert upgraded.inputs["the module safely_gym.planning.plan"] == "b"
    assert "different releases" in " ".join(upgraded.caveats())


def test_an_input_that_changes_during_a_run_stops_it(tmp_path):
    journal = Journal(tmp_path, SETTINGS)
    reply = Reply({"outcome": "goal", "steps": 1}, {"the file hall.toml": "2"})
    with recording(journal, SETTINGS, print) as recorder, pytest.raises(SafelyError, match="hall"):
        recorder.save(Job(*CELL, b"", b"", 1.0, 0), reply)
    assert rows_without_timings(tmp_path) == []


def test_somebody_elses_files_are_left_alone(tmp_path):
    (tmp_path / "notes.txt").touch()
    assert adopt(tmp_path, SETTINGS, extend=False) is SETTINGS
    (tmp_path / "report.html").touch()
    with pytest.raises(SafelyError, match=r"already holds report\.html"):
        adopt(tmp_path, SETTINGS, extend=False)
    with (
        pytest.raises(SafelyError, match="it is a file"),
        locked(tmp_path / "notes.txt", "benchmark"),
    ):
        pass


@given(st.sampled_from(["=", "+", "-", "@", " =", "＝"]), st.text('a,";1(', max_size=8))
def test_text_never_starts_a_formula(mark, rest):
    assert list(csv.reader([csv_line([mark + rest, -1.5]).decode()])) == [
        ["'" + mark + rest, "-1.5"]
    ]
