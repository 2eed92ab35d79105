"""`safely-gym list`: the worlds and the agents."""

import argparse

from safely_gym.agent_files import agent_names, agent_options, agent_settings
from safely_gym.files import read_toml
from safely_gym.registry import WORLD_NAMES
from safely_gym.resources import WORLDS_FOLDER


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--options", action="store_true", help="also list each agent's options")


def main(arguments: argparse.Namespace) -> int:
    print(f"Worlds (Safely/NAME-v0 and Safely/NAMEFlat-v0; their files are in {WORLDS_FOLDER})")
    for name in WORLD_NAMES:
        _row(name, read_toml(WORLDS_FOLDER / f"{name}.toml")["description"])
    _row("FILE.toml", "A world of your own")
    print("\nAgents")
    for name in agent_names():
        _row(name, agent_settings(name)["description"])
        for option, default in agent_options(name).items() if arguments.options else ():
            _row("", f"  {option}={str(default).lower() if type(default) is bool else default}")
    _row("PATH", "A model saved by `safely-gym train`")
    _row("module:Class", "An agent of your own")
    return 0


def _row(name: str, description: str) -> None:
    print(f"  {name:<18}{description}")
