"""Making an agent from its name."""

import inspect
import os
import pkgutil
from pathlib import Path
from typing import Any

import gymnasium as gym

from safely_gym.agent_files import agent_names, agent_options, agent_settings
from safely_gym.agents.base import Agent
from safely_gym.agents.importing import import_users_object
from safely_gym.errors import InputError, SafelyError, brief, unknown_name


def make_agent(name: str | os.PathLike[str], env: gym.Env, **options: Any) -> Agent:
    """An agent for `env`: a built-in name, the path of a trained model, or "module:Class".

    Args:
        name: `safely-gym list` shows the built-in names. A path is that of a training's folder,
            a policy.npz or a Stable-Baselines3 .zip.
        env: One environment of a plain id. The agent reads its world, never its true state.
        options: In place of a built-in agent's defaults, or else arguments for your class.

    Returns:
        An object with `reset(seed=None)` and `act(observation)`, which gives (control, sensors).
    """
    if not hasattr(getattr(env, "unwrapped", None), "display"):
        raise InputError(f"make_agent needs a single Safely environment, not {brief(env)}.")
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"An agent's name must be text or a path, not {brief(name)}.")
    name = os.fspath(name) if isinstance(name, str) else Path(name).absolute().as_posix()
    if name in agent_names():
        defaults = agent_options(name)
        for option in options:
            if option not in defaults:
                raise unknown_name("option", option, defaults, name)
        return _named_agent(agent_settings(name), env, defaults | options)
    module, colon, attribute = name.partition(":")
    if colon and all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
        return _users_agent(name, env, options)
    if Path(name).exists() or Path(name).suffix or len(Path(name).parts) > 1:
        from safely_gym.agents.learned import load_agent

        return load_agent(name, env, **options)
    raise unknown_name("agent", name, agent_names())


def _named_agent(settings: dict[str, Any], env: gym.Env, options: dict[str, Any]) -> Agent:
    if "planner" not in settings:
        return pkgutil.resolve_name(settings["class"])(env, **options)
    from safely_gym.agents.planning import PlanningAgent

    return PlanningAgent(env, settings["planner"], **options)


def _takes_env(build: Any, options: dict[str, Any]) -> bool:
    """Whether the first parameter is one that nothing else could fill, or is named `env`."""
    first = next(iter(inspect.signature(build).parameters.values()), None)
    if first is None or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
        return False
    return first.name == "env" or (first.default is first.empty and first.name not in options)


def _users_agent(name: str, env: gym.Env, options: dict[str, Any]) -> Agent:
    """Built as Class(env, **options), or as Class(**options) if it takes no environment."""
    build = import_users_object(name)
    try:
        takes_env = _takes_env(build, options)
        agent = build(env, **options) if takes_env else build(**options)
    except SafelyError:
        raise
    except Exception as error:
        raise InputError(f"Cannot build {name!r}: {type(error).__name__}: {error}") from error
    for method in ("reset", "act"):
        if not callable(getattr(agent, method, None)):
            raise InputError(f"{name!r} needs the methods reset(seed=None) and act(observation).")
    return agent
