import dataclasses

import numpy as np
import pytest
from benchmarking import Careless

import safely_gym
from safely_gym.evaluation.running.entries import agent_entries, world_entries
from safely_gym.evaluation.storing import fingerprints
from safely_gym.evaluation.storing.fingerprints import describe
from safely_gym.evaluation.storing.inputs import model_files, named_files
from safely_gym.files import read_toml
from safely_gym.resources import WORLDS_FOLDER


def test_shared_options_go_to_the_worlds_that_they_fit():
    envs = ["Safely/Cube-v0", "crowd", ("Crowd", {"obstacles": 9}), "Pedestrians"]
    entries = world_entries(envs, {"obstacles": 5, "risk": 0.1, "fps": 25})
    assert {label: entry.options for label, entry in entries.items()} == {
        "Cube": {"risk": 0.1},
        "Crowd": {"risk": 0.1, "obstacles": 5},
        "Crowd (obstacles=9)": {"risk": 0.1, "obstacles": 9},
        "Pedestrians": {"risk": 0.1, "fps": 25},
    }


def test_a_world_is_told_from_a_dict_of_labels():
    world = read_toml(WORLDS_FOLDER / "Crowd.toml")
    assert list(world_entries(world, {"obstacles": 3})) == ["Custom"]
    assert list(world_entries({"mine": world, "theirs": "Cube"}, {})) == ["mine", "theirs"]
    assert list(world_entries(("Cube", world), {})) == ["Cube", "Custom"]


def test_labels_of_agents():
    agents = ["straight", (Careless, {"noise": 1}), ("safely", {"sensing": sorted})]
    labels = ["straight", "Careless (noise=1)", "safely (sensing=sorted)"]
    assert list(agent_entries(agents)) == labels


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"envs": "Crowf"}, "Did you mean 'Crowd'"),
        ({"envs": []}, "at least one world"),
        ({"envs": 3}, "A world must be"),
        ({"agents": ["straight", "straight"]}, "Two agents are called 'straight'"),
        ({"agents": {"a\nb": "straight"}}, "A label must be one line"),
        ({"agents": object()}, "An agent must be"),
        ({"agents": ("straight", {"x": (n for n in [])})}, "cannot be sent"),
        ({"episodes": 0}, "episodes must be a whole number"),
        ({"episodes": 10**9}, "episodes must be a whole number"),
        ({"episodes": 10**6, "sensors": range(1, 12)}, "past the limits"),
        ({"episode": 5}, "Did you mean 'episodes'"),
        ({"seed": -1}, "seed must be"),
        ({"seed": 999_990}, "training and tuning"),
        ({"sensors": [1, 0]}, "sensors must be"),
        ({"sensors": []}, "sensors is empty"),
        ({"sensors": 1, "envs": ("Crowd", {"sensors": 2})}, "both"),
        ({"tracks": "eth.txt"}, "fits none of the worlds"),
        ({"jobs": 0}, "jobs must be"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"step_timeout": float("nan")}, "step_timeout must be"),
        ({"out": 3}, "out must be"),
    ],
)
def test_bad_requests_are_refused(changes, message):
    with pytest.raises(safely_gym.SafelyError, match=message):
        safely_gym.benchmark(**{"envs": "Crowd", "agents": "straight"} | changes)


def defined_in_a_notebook(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return describe(namespace["Agent"])


def test_a_class_from_a_notebook_is_known_by_all_that_it_uses():
    source = (
        "import numpy as np\nGAIN = np.array([1.5])\ndef helper(x): return x * GAIN\n"
        "class Agent:\n  limit = 7\n  def act(self, x=2): return [helper(y) + 3 for y in x]\n"
    )
    first = defined_in_a_notebook(source)
    assert defined_in_a_notebook("# moved down\n\n" + source) == first
    for old, new in [
        ("1.5", "2.5"),
        ("x *", "x /"),
        ("= 7", "= 8"),
        ("x=2", "x=4"),
        ("+ 3", "+ 5"),
    ]:
        assert defined_in_a_notebook(source.replace(old, new)) != first


def test_objects_are_known_by_their_state():
    assert describe(np.random.default_rng(1)) == describe(np.random.default_rng(1))
    assert describe(np.random.default_rng(1)) != describe(np.random.default_rng(2))
    crowd = describe(safely_gym.load_world("Crowd"))
    assert describe(safely_gym.load_world("Crowd")) == crowd
    assert describe(safely_gym.load_world("Crowd", risk=0.2)) != crowd


def test_a_world_file_is_known_by_its_meaning(tmp_path):
    path = tmp_path / "world.toml"
    path.write_text("dt = 0.5\n")
    first = named_files({"world": path, "other": "no such file"})
    path.write_bytes("# a comment\r\ndt=0.50\r\n".encode("utf-16"))
    assert named_files(path) == first
    path.write_text("dt = 0.25\n")
    assert named_files(path) != first


def test_a_model_is_known_by_its_contents(tmp_path):
    for source in (tmp_path, tmp_path / "model", tmp_path / "model.zip"):
        (tmp_path / "model.zip").write_bytes(b"weights")
        first = model_files(source)
        (tmp_path / "model.zip").write_bytes(b"other weights")
        assert model_files(source) != first
    first = model_files(tmp_path / "model.zip")
    (tmp_path / "vecnormalize.pkl").touch()
    assert model_files(tmp_path / "model.zip").keys() == first.keys()
    assert model_files(tmp_path / "model.zip") != first


def test_a_new_field_of_ours_changes_a_digest_only_when_it_is_used():
    def room(*fields):
        made = dataclasses.make_dataclass("Room", ["size", *fields])
        made.__module__ = "safely_gym.model.world"
        return made

    earlier = room()(3)
    later = room(("walls", tuple, dataclasses.field(default_factory=tuple)))
    assert fingerprints._state(later(3))[2] == fingerprints._state(earlier)[2] == {"size": 3}
    assert describe(later(3)) != describe(later(3, walls=(1,)))


def test_options_of_simulated_people_go_to_the_worlds_that_take_them():
    shared = {"obstacles": 5, "people_see_robot": True, "occlusion": False}
    options = shared | {"crowd": "orca", "map": "depot.yaml"}
    entries = world_entries(["Plaza", "Indoor", "Cube", "Pedestrians"], options)
    assert {label: entry.options for label, entry in entries.items()} == {
        "Plaza": shared | {"crowd": "orca"},
        "Indoor": shared | {"map": "depot.yaml"},
        "Cube": {"occlusion": False},
        "Pedestrians": {"occlusion": False},
    }
