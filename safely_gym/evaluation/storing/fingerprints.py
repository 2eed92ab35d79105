"""Telling whether two runs were given the same values, functions and classes among them.

Stored folders hold these digests, so the recipe is a part of their format. That rules out a
library's hash of a pickle, which may change with the library's version.
"""

import dataclasses
import functools
import hashlib
import json
import os
import pickle
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

# A field of ours that holds its default is left out of a digest, so that a new field changes no
# stored one. Folders of format 1 count these fields whatever they hold.
_ALWAYS_COUNTED = {
    "World": ("crowd",),
    "Sensor": ("field_of_view", "range"),
    "Dynamics": ("heading", "speed_limit", "function", "tapes"),
    "MotionModel": ("inflation", "calibrated_level", "fitted_on"),
}


def digest(value: Any) -> str:
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:16]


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
        # One that no worker can import is sent whole, and no module's digest covers it.
        home = sys.modules.get(value.__module__) if value.__module__ != "__main__" else None
        travels = "<" in name or not hasattr(home, value.__qualname__.partition(".")[0])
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
        parts = [list(part) if isinstance(part, Iterator) else part for part in parts]
    except Exception:
        return None
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("safely_gym."):
        unused = _fields_at_their_defaults(value)
        rebuild, arguments, state, *rest = parts
        state = {name: item for name, item in state.items() if name not in unused}
        return [rebuild, arguments, state, *rest]
    return parts


def _fields_at_their_defaults(value: Any) -> set[str]:
    names = set()
    for field in dataclasses.fields(value):
        default = field.default_factory() if callable(field.default_factory) else field.default
        has_default = default is not dataclasses.MISSING
        if has_default and describe(default) == describe(getattr(value, field.name)):
            names.add(field.name)
    return names.difference(_ALWAYS_COUNTED.get(type(value).__name__, ()))
