"""Playing an id with given actions, and reducing what it returns to a few numbers a step."""

import gymnasium as gym
import numpy as np

NAMES = ("Cube", "Dubins", "TurtleBot", "Crowd", "Pedestrians")
IDS = [f"{name}{view}" for name in NAMES for view in ("", "Flat")]
KINDS = ("single", "vector")
SEED = 7
WORLDS_IN_A_VECTOR = 3


def make(name, kind):
    full_id = f"safely_gym:Safely/{name}-v0"
    return gym.make(full_id) if kind == "single" else gym.make_vec(full_id, WORLDS_IN_A_VECTOR)


def describe_space(space):
    """Plain data that tells two spaces apart."""
    if isinstance(space, gym.spaces.Dict):
        return [[key, describe_space(part)] for key, part in space.items()]
    if isinstance(space, gym.spaces.Tuple):
        return [describe_space(part) for part in space]
    limits = [space.low, space.high] if isinstance(space, gym.spaces.Box) else [space.nvec]
    sums = [f"{checksum(limit):.9g}" for limit in limits]
    return [type(space).__name__, str(space.dtype), list(space.shape), *sums]


def checksum(values):
    """A sum with unequal positive weights, so that a changed or a moved entry changes it."""
    numbers = np.asarray(values, dtype=float).ravel()
    numbers = np.nan_to_num(numbers, nan=-77.0, posinf=88.0, neginf=-99.0)
    return float(numbers @ (2 + np.cos(np.arange(len(numbers)))))


def leaves(name, value):
    """Each array or number within dicts, by a name such as "info.collision"."""
    if not isinstance(value, dict):
        return {name: value}
    found = {}
    for key, item in value.items():
        found |= leaves(f"{name}.{key}", item)
    return found


def play(env, choose_action, steps):
    """The layout of every returned value, and its checksum after each reset and step.

    `choose_action(step, observation)` gives the actions. A single environment is reset, with no
    new seed, whenever an episode ends.
    """
    layouts = {}
    sums = {}
    calls = 0

    def note(**returned):
        nonlocal calls
        for group, values in returned.items():
            for name, value in leaves(group, values).items():
                layouts[name] = f"{np.asarray(value).dtype} {np.shape(value)}"
                sums.setdefault(name, {})[calls] = checksum(value)
        calls += 1

    observation, info = env.reset(seed=SEED)
    note(observation=observation, info=info)
    for step in range(steps):
        action = choose_action(step, observation)
        observation, reward, terminated, truncated, info = env.step(action)
        flags = {"terminated": terminated, "truncated": truncated}
        note(observation=observation, reward=reward, info=info, **flags)
        if isinstance(env, gym.Env) and (terminated or truncated):
            observation, info = env.reset()
            note(observation=observation, info=info)
    return layouts, {
        name: np.array([found.get(call, np.nan) for call in range(calls)])
        for name, found in sums.items()
    }


def idle_endings(env, steps=1500):
    """The steps at which episodes terminate and are truncated, with every control at zero."""
    space = env.action_space
    is_flat = isinstance(space, gym.spaces.Box)
    action = np.zeros(space.shape) if is_flat else tuple(np.zeros(x.shape, x.dtype) for x in space)
    endings = {"terminated": [], "truncated": []}
    env.reset(seed=SEED)
    for step in range(steps):
        _, _, terminated, truncated, _ = env.step(action)
        endings["terminated"] += [step] * int(np.sum(terminated))
        endings["truncated"] += [step] * int(np.sum(truncated))
        if isinstance(env, gym.Env) and (terminated or truncated):
            env.reset()
    return endings
