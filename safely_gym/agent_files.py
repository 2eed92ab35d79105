"""Reading the built-in agents' files, which both agents and trainings take their defaults from."""

from typing import Any

from safely_gym.errors import unknown_name
from safely_gym.files import read_toml
from safely_gym.resources import AGENTS_FOLDER


def agent_names() -> list[str]:
    """The built-in agents, in alphabetical order."""
    return sorted(path.stem for path in AGENTS_FOLDER.glob("*.toml"))


def agent_settings(name: str) -> dict[str, Any]:
    """A named agent's file: its `description`, its `class` or `planner`, and their `options`."""
    if name not in agent_names():
        raise unknown_name("agent", name, agent_names())
    return read_toml(AGENTS_FOLDER / f"{name}.toml")


def agent_options(name: str) -> dict[str, Any]:
    """A named agent's options, on top of those of the agent that its file `extends`."""
    settings = agent_settings(name)
    inherited = agent_options(settings["extends"]) if "extends" in settings else {}
    return inherited | settings.get("options", {})
