"""An agent on real maps: buildings, a race track and BARN, with its times and memory.

python benchmarks/maps.py FOLDER [--table buildings] [--table track] [--table barn]
                                 [--table steps] [--table loading] [--share 0.1] [--first-seed 0]

FOLDER holds tb3_sandbox.yaml, depot.yaml and warehouse.yaml (from ros-navigation/navigation2),
small_house/map.yaml (aws-robotics/aws-robomaker-small-house-world), Spielberg_map.yaml
(f1tenth/f1tenth_gym_ros), and barn_cylinders.csv, with the columns world, x and y
(Daffan/the-barn-challenge).
"""

import argparse
import math
import multiprocessing
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from map_tasks import barn_world, building_world, lap_goals, track_world, trips
from PIL import Image
from reporting import machine, milliseconds, print_table, rounded
from scipy.ndimage import distance_transform_edt

import safely_gym
from safely_gym.envs.single import SafelyEnv
from safely_gym.evaluation.episode import Episode, run_episode

BUILDINGS = ("tb3_sandbox.yaml", "depot.yaml", "warehouse.yaml", "small_house/map.yaml")
TIME_ALLOWED = 4  # times the shortest way at top speed, and a minute more


def episode_on(world: Any, options: argparse.Namespace, seed: int = 0) -> Episode:
    env = SafelyEnv(world=world)
    return run_episode(env, safely_gym.make_agent(options.agent, env), seed)


def drives(name: str, count: int, options: argparse.Namespace) -> Iterator[tuple[Episode, float]]:
    """Episodes in a building, each with its time over that of the shortest way at top speed."""
    file = options.folder / name
    for seed, trip in enumerate(trips(file, options.first_seed, count), options.first_seed):
        world = building_world(file, trip.start, trip.goal)
        least_time = trip.shortest / world["robot"]["max_speed"]
        world["max_steps"] = math.ceil((TIME_ALLOWED * least_time + 60) / world["dt"])
        episode = episode_on(world, options, seed)
        if episode.outcome != "goal":
            print(f"{name}, seed {seed}: {episode.outcome} after {episode.steps} steps", flush=True)
        yield episode, episode.steps * world["dt"] / least_time


def contacts(outcomes: Counter) -> int:
    return outcomes["collision"] + outcomes["out_of_bounds"]


def buildings(options: argparse.Namespace) -> None:
    count = math.ceil(100 * options.share)
    rows = []
    for name in BUILDINGS:
        results = list(drives(name, count, options))
        outcomes = Counter(episode.outcome for episode, _ in results)
        ratios = [ratio for episode, ratio in results if episode.outcome == "goal"]
        spread = [f"{np.mean(ratios):.3f}", f"{max(ratios):.2f}"] if ratios else ["–", "–"]
        rows.append([name, count, outcomes["goal"], contacts(outcomes), *spread])
    print_table(["Map", "Trips", "Arrive", "Contacts", "Time ÷ shortest, mean", "Worst"], rows)


def track(options: argparse.Namespace) -> None:
    """One lap. Each goal gives way to the next with the car still moving, and the agent running."""
    file = options.folder / "Spielberg_map.yaml"
    start, goals, lap = lap_goals(file, count=5)
    world = track_world(file, start, goals[0])
    env = SafelyEnv(world=world)
    agent = safely_gym.make_agent(options.agent, env)
    agent.reset(seed=options.first_seed)
    state = start
    steps = 0
    reached = 0
    clearance = math.inf
    for goal in goals:
        observation, _ = env.reset(seed=options.first_seed, options={"start": state, "goal": goal})
        done = False
        while not done:
            observation, _, terminated, truncated, info = env.step(agent.act(observation))
            done = terminated or truncated
            steps += 1
            clearance = min(clearance, env.clearance)
        if not info["is_success"]:
            break
        reached += 1
        state = observation["robot"]
    top_speed = world["robot"]["control_bounds"][0][1]
    row = [
        f"{reached} of {len(goals)}",
        int(info["collision"] or info["out_of_bounds"]),
        f"{clearance:.3f}",
        f"{steps * world['dt']:.1f}",
        f"{lap / top_speed:.1f}",
    ]
    print_table(["Goals", "Contacts", "Least gap, m", "Time, s", "Shortest at top speed, s"], [row])


def barn(options: argparse.Namespace) -> None:
    worlds = list(pd.read_csv(options.folder / "barn_cylinders.csv").groupby("world"))
    outcomes: Counter = Counter()
    times = []
    for number, cylinders in worlds[:: round(1 / options.share)]:
        world = barn_world(cylinders[["x", "y"]].to_numpy())
        episode = episode_on(world, options, options.first_seed)
        outcomes[episode.outcome] += 1
        if episode.outcome == "goal":
            times.append(episode.steps * world["dt"])
        else:
            print(f"BARN {number}: {episode.outcome} after {episode.steps} steps", flush=True)
    row = [outcomes.total(), len(times), contacts(outcomes), f"{np.mean(times or math.nan):.1f}"]
    print_table(["BARN worlds", "Arrive", "Contacts", "Mean time, s"], [row])


def steps(options: argparse.Namespace) -> None:
    """The first step of each episode is left out: the table of loading has it."""
    count = math.ceil(20 * options.share)
    seeds = range(options.first_seed, options.first_seed + 5 * count)
    episodes = {
        "Crowd": [episode_on("Crowd", options, seed) for seed in seeds],
        "warehouse": [episode for episode, _ in drives("warehouse.yaml", count, options)],
    }
    seconds = {
        name: np.concatenate([episode.seconds[1:] for episode in group])
        for name, group in episodes.items()
    }
    rows = [
        [
            name,
            len(times),
            milliseconds(times.mean()),
            rounded(times.mean() / seconds["Crowd"].mean()),
            rounded(np.percentile(times, 99) / times.mean()),
        ]
        for name, times in seconds.items()
    ]
    print_table(["World", "Steps", "Mean", "÷ Crowd's", "99th percentile ÷ mean"], rows)


def first_step(world: dict[str, Any], agent: str) -> SafelyEnv:
    env = SafelyEnv(world=world)
    safely_gym.make_agent(agent, env).act(env.reset(seed=0)[0])
    return env


def measure_loading(world: dict[str, Any], warm_up: dict[str, Any], agent: str) -> list[object]:
    """One row of the table of loading. It needs a fresh process, on Linux."""
    first_step(warm_up, agent)  # imports and compiled code are no part of loading a map
    started = time.perf_counter()
    env = first_step(world, agent)
    seconds = time.perf_counter() - started
    status = Path("/proc/self/status").read_text()
    peak_kilobytes = int(status.partition("VmHWM:")[2].split()[0])
    free = ~env.world.walls.grid.blocked
    started = time.perf_counter()
    distance_transform_edt(free)
    transform = time.perf_counter() - started
    return [
        f"{free.size:,}",
        milliseconds(seconds),
        rounded(seconds / transform),
        round(peak_kilobytes * 1024 / 1e6),
    ]


def loading(options: argparse.Namespace) -> None:
    """The warehouse, and ten of it side by side."""
    worlds = []
    for name in ("small_house/map.yaml", "warehouse.yaml"):
        # The longest of a few trips is sure to need a route.
        trip = max(trips(options.folder / name, options.first_seed, 5), key=lambda it: it.shortest)
        worlds.append(building_world(options.folder / name, trip.start, trip.goal))
    warm_up, warehouse = worlds
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        description = yaml.safe_load((options.folder / "warehouse.yaml").read_bytes())
        image = np.asarray(Image.open(options.folder / description["image"]))
        Image.fromarray(np.tile(image, (2, 5))).save(Path(folder, "tiled.pgm"))
        tiled = Path(folder, "tiled.yaml")
        tiled.write_text(yaml.safe_dump(description | {"image": "tiled.pgm"}))
        # The first run only makes sure that nothing is left to compile.
        for world in (warm_up, warehouse, warehouse | {"map": {"file": str(tiled)}}):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                rows.append(pool.apply(measure_loading, (world, warm_up, options.agent)))
    header = ["Cells", "Loading and the first step", "÷ SciPy's distance transform", "Peak, MB"]
    print_table(header, rows[1:])


TABLES = {table.__name__: table for table in (buildings, track, barn, steps, loading)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--table", action="append", choices=TABLES)
    parser.add_argument("--agent", default="safely-plus")
    parser.add_argument("--share", type=float, default=1.0, help="of the episodes, from 0 to 1")
    parser.add_argument("--first-seed", type=int, default=0, help="tune from 1000000")
    options = parser.parse_args()
    if not 0 < options.share <= 1:
        parser.error("--share must be above 0 and at most 1")
    print(f"{options.agent} on {machine()}\n")
    for name in options.table or TABLES:
        TABLES[name](options)


if __name__ == "__main__":
    main()
