"""What importing loads, which way imports run, and the wheel."""

import ast
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "safely_gym"
HEAVY = {"casadi", "cvxpy", "ecos", "osqp", "pygame", "torch", "matplotlib", "pandas", "PIL"}
# For each layer, the layers that it may import.
LAYERS = {
    "model": set(),
    "planning": {"model"},
    "tracks": {"model"},
    "navigator": {"model", "planning", "tracks", "agents"},
    "rendering": {"model", "planning"},
    "envs": {"model", "rendering", "tracks"},
}


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_and_stepping_load_nothing_heavy():
    imported, stepped = python(
        "import sys, safely_gym, gymnasium\n"
        "print(*sys.modules)\n"
        "env = gymnasium.make('Safely/Cube-v0')\n"
        "env.reset(), env.step(env.action_space.sample())\n"
        "print(*sys.modules)"
    ).splitlines()
    assert not (HEAVY | {"numba", "scipy"}) & set(imported.split())
    assert not HEAVY & set(stepped.split())


def test_the_run_that_compiles_gives_the_same_bits_as_those_that_load_its_cache(tmp_path):
    code = (
        "import gymnasium, safely_gym\n"
        "env = gymnasium.make('Safely/Dubins-v0')\n"
        "agent, (observation, _) = safely_gym.make_agent('safely', env), env.reset(seed=0)\n"
        "for _ in range(30):\n"
        "    observation = env.step(agent.act(observation))[0]\n"
        "print(agent.plan.states.tolist())"
    )
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiling = python(code, env=settings)
    assert list(tmp_path.rglob("*.nbc"))
    assert python(code, env=settings) == compiling


def imports_of(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    names = list(imports_of(layer))
    layers = {name[1] for name in names if name[0] == "safely_gym" and (PACKAGE / name[1]).is_dir()}
    assert layers - {layer, "compiled"} <= LAYERS[layer]
    assert any(name[0] == "gymnasium" for name in names) == (layer == "envs")


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
        archive.extractall(site := tmp_path / "site")
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"safely_gym"}
    assert not [name for name in names if "__pycache__" in name]
    for folder in ("envs", "agents"):
        for path in (ROOT / folder).rglob("*.*"):
            assert f"safely_gym/data/{path.relative_to(ROOT).as_posix()}" in names

    if (cache := PACKAGE / "__pycache__" / "kernels").exists():  # this saves compiling
        shutil.copytree(cache, site / cache.relative_to(ROOT))

    screenless = {key: value for key, value in os.environ.items() if "PYGAME" not in key}
    output = python(
        "import sys, safely_gym\n"
        "from safely_gym.cli import main\n"
        "print(safely_gym.__file__)\n"
        "sys.exit(main('run Cube --show --every 20'.split()))",
        cwd=tmp_path,
        env=screenless | {"PYTHONPATH": str(site), "SDL_VIDEODRIVER": "dummy"},
    ).splitlines()
    assert Path(output[0]).is_relative_to(site)
    assert output[1].startswith("safely on Cube") and output[2].split() == ["outcome", "goal"]
    assert (tmp_path / "Cube-safely-0.gif").stat().st_size > 10_000
