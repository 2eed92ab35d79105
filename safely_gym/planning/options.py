"""What the presets' options have in common."""

from dataclasses import fields
from typing import Any, TypeVar

from safely_gym.errors import unknown_name

Options = TypeVar("Options")


def make_options(kind: type[Options], given: dict[str, Any], planner: str) -> Options:
    """The options dataclass `kind` from the keywords `given`, with a misspelt name refused."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    for name in given:
        if name not in names:
            raise unknown_name("option", name, names, planner)
    return kind(**given)
