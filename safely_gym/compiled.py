"""The decorator for compiled kernels, and their cache.

Kernels allocate nothing: callers hand them every array. That lets Numba leave out reference
counting, which would cost more than the arithmetic on arrays this small.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

import numba

_PACKAGE = Path(__file__).parent
# A layer's kernels call those of the layers listed for it.
_LAYERS = {"model": ("model",), "envs": ("model", "envs"), "planning": ("model", "planning")}
# Sums may be reordered, so that they vectorise. Infinities and NaNs keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
KERNEL_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
    # A call that stays a call goes to one copy of its function in the run that compiles and to
    # another in runs that load the cache. They round differently, so a seed would not repeat.
    "forceinline": True,
}

F = TypeVar("F", bound=Callable)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the result on disk."""
    folder = _cache_folder(function.__module__.split(".")[1])
    users_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or users_setting
    try:
        return _compile(function, cache=folder is not None)
    finally:
        numba.config.CACHE_DIR = users_setting


def inlined(function: F) -> F:
    """Compile a function that only kernels call. Python must not call it."""
    return _compile(function, no_cpython_wrapper=True)


def _compile(function: F, **options: bool) -> F:
    return numba.njit(**KERNEL_OPTIONS, **options)(function)


@cache
def _cache_folder(layer: str) -> str | None:
    """The first writable cache folder, named after the layer's source.

    Numba notices an edit to a kernel's own file, but not to the files of the kernels it calls.
    """
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for name in _LAYERS.get(layer, ("model", layer)):
        for path in sorted((_PACKAGE / name).rglob("*.py")):
            source = path.read_bytes()
            if b"safely_gym.compiled" in source:
                digest.update(source)
    name = f"kernels-{layer}-{digest.hexdigest()[:16]}"

    if numba.config.CACHE_DIR and _writable(folder := Path(numba.config.CACHE_DIR, name)):
        return str(folder)
    if _writable(folder := _PACKAGE / "__pycache__" / name):
        for other in folder.parent.glob(f"kernels-{layer}-*"):
            if other != folder:
                shutil.rmtree(other, ignore_errors=True)
        return str(folder)

    from platformdirs import user_cache_path

    if _writable(folder := user_cache_path("safely-gym") / name):
        return str(folder)
    return _private_temporary_folder(name)


def _private_temporary_folder(name: str) -> str | None:
    """For containers with a read-only home. Cached code runs, so nobody else may write there."""
    if not hasattr(os, "getuid"):
        return None
    try:
        root = Path(tempfile.gettempdir(), f"safely-gym-{os.getuid()}")
        root.mkdir(mode=0o700, exist_ok=True)
        status = root.lstat()
    except OSError:
        return None
    private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return str(root / name) if private and _writable(root / name) else None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
