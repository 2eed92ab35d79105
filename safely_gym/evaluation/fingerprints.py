"""Telling whether two runs were given the same things: values, files and code."""

import functools
import hashlib
import json
import os
import pickle
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from safely_gym.errors import InputError
from safely_gym.files import read_toml
from safely_gym.resources import AGENTS_FOLDER, WORLDS_FOLDER

_PACKAGE = Path(__file__).parents[1]
_DECIDE_EPISODES = ("model", "envs", "tracks", "planning", "agents")
_INSTALLED = tuple(
    os.path.join(folder, "")  # noqa: PTH118 (a Path would drop the final separator)
    for folder in (
        *site.getsitepackages(),
        site.getusersitepackages(),
        sysconfig.get_path("stdlib"),
        _PACKAGE,
    )
)


def digest(value: Any) -> str:
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:16]


def is_installed(path: str) -> bool:
    """Whether a file or folder belongs to Python, to a library or to this package."""
    return (path + os.sep).startswith(_INSTALLED)


def describe(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Plain JSON data that is the same in every process for the same value."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        return describe(value.tolist()) if value.size <= 100 else digest(value.tobytes())
    if isinstance(value, float):
        return value if np.isfinite(value) else repr(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if id(value) in within or len(within) > 50:
        return "…"
    inner = functools.partial(describe, within=(*within, id(value)))
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(digest(inner(item)) for item in value)
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, type | types.FunctionType):
        name = f"{value.__module__}:{value.__qualname__}"
        travels = value.__module__ == "__main__" or "<" in name
        return f"{name} #{digest(inner(_definition(value)))}" if travels else name
    return f"{type(value).__name__} #{digest(inner(_state(value)))}"


def _definition(value: Any) -> Any:
    """What a class or function from a script or a notebook is made of."""
    if isinstance(value, type):
        caches = ("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl")
        return [value.__bases__, {k: v for k, v in vars(value).items() if k not in caches}]
    used = {
        name: value.__globals__[name]
        for name in _names(value.__code__)
        if name in value.__globals__
    }
    closure = [cell.cell_contents for cell in value.__closure__ or ()]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _state(value: Any) -> Any:
    if isinstance(value, bytes):
        return digest(value)
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, property):
        return value.fget
    for wrapped in ("py_func", "__wrapped__"):  # compiled and decorated functions
        if hasattr(value, wrapped):
            return getattr(value, wrapped)
    try:
        if hasattr(value, "detach"):  # a tensor's pickle holds its address
            return value.detach().cpu().numpy()
        parts = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        return [list(part) if isinstance(part, Iterator) else part for part in parts]
    except Exception:
        return None


def named_files(value: Any) -> dict[str, str]:
    """The digest of each file that a value names, at any depth."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return {name: found for item in value for name, found in named_files(item).items()}
    if isinstance(value, str | os.PathLike) and os.path.isfile(value):  # noqa: PTH113 (any text)
        return {f"the file {os.fspath(value)}": _file_digest(Path(value))}
    return {}


def model_files(source: Any) -> dict[str, str]:
    """The digests of a trained model: a file, with or without its ".zip", or a training folder."""
    path = Path(source)
    if path.is_dir():
        kept = [file for file in sorted(path.iterdir()) if not file.name.startswith(".")]
        return named_files([file for file in kept if file.suffix not in (".png", ".csv", ".log")])
    # Stable-Baselines3 keeps the normalisation in a pickle beside the model.
    return named_files([source, f"{path}.zip", *sorted(path.parent.glob("*.pkl"))])


def _file_digest(path: Path) -> str:
    status = path.stat()
    return _digest_of_version(path, status.st_size, status.st_mtime_ns)


@functools.lru_cache(maxsize=1024)
def _digest_of_version(path: Path, size: int, modified: int) -> str:
    if path.suffix == ".py":
        return digest(path.read_bytes().replace(b"\r\n", b"\n"))
    if path.suffix == ".toml":
        try:
            return digest(describe(read_toml(path)))  # comments and encoding decide nothing
        except InputError:
            pass
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


class LoadedCode:
    """The digests of this package and of the user's modules, as they were when first seen."""

    def __init__(self) -> None:
        files = [file for name in _DECIDE_EPISODES for file in (_PACKAGE / name).rglob("*.py")]
        files += [*WORLDS_FOLDER.rglob("*.*"), *AGENTS_FOLDER.rglob("*.*")]
        own = sorted(_file_digest(file) for file in files if file.is_file())
        self._digests = {"safely-gym's own code, worlds or agents": digest(own)}
        self._seen = set(sys.modules)

    def digests(self) -> dict[str, str]:
        for name in sys.modules.keys() - self._seen:
            self._seen.add(name)
            file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
            if isinstance(file, str) and not is_installed(file) and Path(file).is_file():
                self._digests[f"the module {name}"] = _file_digest(Path(file))
        return self._digests
