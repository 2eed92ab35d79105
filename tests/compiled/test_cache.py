"""The cache never hands out code for other source or other types, in a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import safely_gym

PARTS = """
from typing import NamedTuple
from safely_gym.compiled import inlined
class Outcome(NamedTuple):
    arrived: float
    escaped: float
@inlined
def factor():
    return 1
"""
KERNELS = """
from safely_gym.compiled import kernel
from safely_gym.parts import factor
@kernel
def success(outcome):
    return factor() * outcome.arrived
@kernel
def size(axes):
    return len(axes)
"""
SUCCESS = (
    "from safely_gym.parts import Outcome\n"
    "print(success(Outcome(arrived=1.0, escaped=0.0)), len(success.stats.cache_hits))"
)


@pytest.fixture
def package(tmp_path):
    source, copy = Path(safely_gym.__file__).parent, tmp_path / "safely_gym"
    shutil.copytree(source / "compiled", copy / "compiled")
    shutil.copy(source / "errors.py", copy)
    for name, text in {"__init__": "", "parts": PARTS, "kernels": KERNELS}.items():
        (copy / f"{name}.py").write_text(text)
    return copy


def start(package, code, **settings):
    settings |= {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(package.parent)}
    command = [sys.executable, "-B", "-c", f"from safely_gym.kernels import *\n{code}"]
    return subprocess.Popen(
        command,
        cwd=package.parent,
        env=os.environ | settings,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def run(package, code, **settings):
    return start(package, code, **settings).communicate()[0].strip()


def test_an_edit_recompiles_and_nothing_else_does(package):
    assert run(package, SUCCESS) == "1.0 0"
    (package / "kernels.py").touch()
    assert run(package, SUCCESS) == "1.0 1"
    swapped = PARTS.replace("arrived: float\n    escaped", "escaped: float\n    arrived")
    (package / "parts.py").write_text(swapped)
    assert run(package, SUCCESS) == "1.0 0"
    (package / "parts.py").write_text(swapped.replace("return 1", "return 2"))
    assert run(package, SUCCESS) == "2.0 0"
    for stored in package.parent.glob("safely-gym/*.nbc"):
        stored.write_bytes(stored.read_bytes()[:-100])
    assert run(package, SUCCESS) == "2.0 0"


def test_two_processes_that_save_at_once_keep_their_own_code(package):
    """Each waits before its save until the other is there too."""
    code = (
        "import pathlib, time\n"
        "save = size._cache.save_overload\n"
        "def together(*arguments):\n"
        "    pathlib.Path('ready{0}').touch()\n"
        "    for _ in range(6000):\n"
        "        if len(list(pathlib.Path().glob('ready*'))) < 2:\n"
        "            time.sleep(0.01)\n"
        "    save(*arguments)\n"
        "size._cache.save_overload = together\n"
        "print(size((0,) * {0}))"
    )
    both = [start(package, code.format(axes)) for axes in (2, 3)]
    assert [process.communicate()[0].strip() for process in both] == ["2", "3"]
    loaded = "print(size((0, 0)), size((0, 0, 0)), len(size.stats.cache_hits))"
    assert run(package, loaded) == "2 3 2"


def test_with_the_compiler_off_it_says_so(package):
    assert "cannot run with NUMBA_DISABLE_JIT set" in run(package, "", NUMBA_DISABLE_JIT="1")
