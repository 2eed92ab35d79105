"""Each released id has the spaces and gives the episodes that release 0.1.0 did."""

import json

import numpy as np
import pytest
from released import episodes
from released.stored import DATA

FACTS = json.loads((DATA / "episodes.json").read_text())


@pytest.mark.parametrize("kind", episodes.KINDS)
@pytest.mark.parametrize("name", episodes.IDS)
def test_the_same_seed_and_actions_give_the_same_episodes(name, kind):
    facts = FACTS[f"{name} {kind}"]
    with np.load(DATA / "episodes.npz") as arrays:
        controls = arrays[f"{name} {kind} controls"]
        sensors = arrays[f"{name} {kind} sensors"]
        released_sums = arrays[f"{name} {kind} sums"]
    env = episodes.make(name, kind)
    assert episodes.describe_space(env.observation_space) == facts["observation_space"]
    assert episodes.describe_space(env.action_space) == facts["action_space"]

    def stored_action(step, _):
        return controls[step] if name.endswith("Flat") else (controls[step], sensors[step])

    layouts, sums = episodes.play(env, stored_action, len(controls))
    # A later release may add keys to `info`.
    assert {leaf: layouts.get(leaf) for leaf in facts["layouts"]} == facts["layouts"]
    for (leaf, layout), released in zip(facts["layouts"].items(), released_sums, strict=True):
        rounding = 1e-5 if layout.startswith("float32") else 1e-9  # on another processor
        np.testing.assert_allclose(sums[leaf], released, rounding, rounding, err_msg=leaf)
    assert episodes.idle_endings(env) == facts["idle_endings"]
