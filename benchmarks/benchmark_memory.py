"""Peak memory of a whole benchmark, report included, as the number of episodes grows.

Usage: python benchmarks/benchmark_memory.py [--episodes 1000 10000]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import safely_gym

MEGABYTES_PER_UNIT = (1 if sys.platform == "darwin" else 1024) / 1e6  # of ru_maxrss


def measure(episodes: int) -> list[float]:
    """In MB: this process, its largest worker and the folder."""
    with tempfile.TemporaryDirectory() as folder:
        results = safely_gym.benchmark(
            "Crowd", "straight", episodes=episodes, out=folder, progress=False
        )
        if results.errors:
            sys.exit(f"{results.errors} episodes failed.")
        disk = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
    whose = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    return [*(resource.getrusage(x).ru_maxrss * MEGABYTES_PER_UNIT for x in whose), disk]


def in_a_new_process(episodes: int) -> list[float]:
    command = [sys.executable, __file__, "--measure", str(episodes)]
    return [float(word) for word in subprocess.check_output(command, text=True).split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--measure", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(*measure(arguments.measure))
        return

    in_a_new_process(1)  # compiling the kernels would set the first peak
    print("| Episodes | Main process, MB | Worker, MB | Both, against the first row | Folder, MB |")
    print("|---:|---:|---:|---:|---:|")
    first = None
    for episodes in arguments.episodes:
        own, worker, disk = in_a_new_process(episodes)
        first = first or own + worker
        ratio = (own + worker) / first
        print(f"| {episodes:,} | {own:.0f} | {worker:.0f} | {ratio:.3f} | {disk:.1f} |", flush=True)


if __name__ == "__main__":
    main()
