"""Importing a user's own class or function from its name."""

import pkgutil
import sys
from pathlib import Path
from typing import Any

from safely_gym.errors import InputError


def import_users_object(name: str) -> Any:
    """The object that `name`, "module:attribute", stands for.

    The module may also be a file in the current folder. Any failure is an InputError.
    """
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        raise InputError(f"Cannot load {name!r}: {type(error).__name__}: {error}") from error
