"""A trained policy as plain arrays and JSON in one .npz file. Reading one runs no code."""

import json
import os
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from safely_gym.errors import InputError
from safely_gym.files import replacing

FORMAT_VERSION = 1
POLICY = "policy.npz"
MAX_BYTES = 500_000_000

_DESCRIPTION = "description"


@dataclass(frozen=True, eq=False)
class PolicyFile:
    description: dict[str, Any]  # docs/learning.md lists its keys
    arrays: dict[str, np.ndarray]


def write_policy(path: str | os.PathLike[str], policy: PolicyFile) -> None:
    """Replace `path`, whole or not at all."""
    text = json.dumps({"format": FORMAT_VERSION} | policy.description, sort_keys=True)
    arrays = {_DESCRIPTION: np.array(text)} | policy.arrays
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name, array in arrays.items():
            # With no date in it, as np.savez would put there, equal policies make equal files.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)


def is_policy_file(archive: zipfile.ZipFile) -> bool:
    """Whether an archive is ours, and not a model of Stable-Baselines3."""
    return f"{_DESCRIPTION}.npy" in archive.namelist()


def read_policy(path: str | os.PathLike[str]) -> PolicyFile:
    """A policy.npz. A damaged, oversized or newer one is an InputError."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB")
        with np.load(path, allow_pickle=False) as stored:
            description = json.loads(stored[_DESCRIPTION].item())
            is_newer = description["format"] > FORMAT_VERSION
            names = [] if is_newer else [name for name in stored if name != _DESCRIPTION]
            arrays = {name: stored[name] for name in names}
        for name, array in arrays.items():
            if array.dtype.kind != "f" or not np.isfinite(array).all():
                raise ValueError(f"{name} does not hold finite numbers")
    except Exception as error:  # zipfile, zlib, NumPy and json each have several of their own
        raise InputError(f"{path}: not a readable policy: {error}.") from None
    if is_newer:
        raise InputError(
            f"{path}: its format {description['format']} is newer than {FORMAT_VERSION}: "
            "upgrade safely-gym."
        )
    return PolicyFile(description, arrays)
