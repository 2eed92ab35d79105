"""The command line. It only parses and prints.

Each command is a module here with `add_arguments(parser)` and `main(arguments) -> status`.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from safely_gym.errors import SafelyError, unknown_name

COMMANDS = {
    "run": "run one episode and report it",
    "list": "list the worlds and the agents",
    "play": "drive and choose sensors by keyboard",
    "benchmark": "compare agents on identical episodes",
    "train": "train a Stable-Baselines3 policy",
    "fit": "fit the pedestrian model to a recording",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        return _dispatch(words)
    except (SafelyError, OSError) as error:
        print(f"safely-gym: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("safely-gym: interrupted.", file=sys.stderr)
        return 130


def _dispatch(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="safely-gym")
    commands = parser.add_subparsers(dest="command", required=True)
    parsers = {name: commands.add_parser(name, help=text) for name, text in COMMANDS.items()}
    if not words or words[0].startswith("-"):
        parser.parse_args(words or ["--help"])
    if words[0] not in COMMANDS:
        raise unknown_name("command", words[0], COMMANDS)
    # Only the chosen command is imported: each pulls in libraries that the others do not need.
    command = import_module(f"safely_gym.cli.{words[0]}")
    command.add_arguments(parsers[words[0]])
    return command.main(parser.parse_args(words))
