"""Start-up time and memory, each measured in a new Python process. speed.py prints them."""

import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

FIRST_ACTION = """
import gymnasium as gym, safely_gym
env = gym.make("Safely/Cube-v0")
agent = safely_gym.make_agent("safely", env)
agent.reset(seed=0)
agent.act(env.reset(seed=0)[0])
"""


def _python(code: str) -> str:
    command = [sys.executable, "-c", code]
    folder = Path(__file__).parent
    return subprocess.run(command, check=True, cwd=folder, stdout=subprocess.PIPE, text=True).stdout


def program_seconds(programs: list[str], rounds: int) -> list[float]:
    """The median time of each whole program, taken in turns, after one run that fills caches."""

    def seconds(code: str) -> float:
        began = time.perf_counter()
        _python(code)
        return time.perf_counter() - began

    table = [[seconds(code) for code in programs] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*table[1:], strict=True)]


def peak_megabytes(agent: str, obstacles: int, steps: int | None) -> tuple[float, float]:
    """The peak resident memory a tenth of the way through `steps`, and at their end.

    With no `steps`, both are after one episode.
    """
    call = f"import footprint; footprint.print_peaks({agent!r}, {obstacles}, {steps})"
    early, late = map(float, _python(call).split())
    return early, late


def print_peaks(name: str, obstacles: int, steps: int | None) -> None:
    import gymnasium as gym

    import safely_gym

    env = gym.make("Safely/Crowd-v0", obstacles=obstacles)
    agent = safely_gym.make_agent(name, env)
    taken, seed, early = 0, 0, None
    while seed == 0 or taken < (steps or 0):
        observation, done = env.reset(seed=seed)[0], False
        agent.reset(seed=seed)
        while not done and taken != steps:
            observation, _, terminated, truncated, _ = env.step(agent.act(observation))
            done, taken = terminated or truncated, taken + 1
            if steps and taken == steps // 10:
                early = _peak()
        seed += 1
    print(early or _peak(), _peak())


def _peak() -> float:
    """On Linux, `ru_maxrss` starts at the parent's peak, so the process's own is read instead."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
