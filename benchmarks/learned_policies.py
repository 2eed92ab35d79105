"""Planners and learned policies on the same episodes: the comparison in docs/learning.md.

python benchmarks/learned_policies.py [--episodes 500] [--jobs 2]
"""

import argparse
import math
from collections.abc import Iterator
from typing import Any

import safely_gym
from safely_gym.agents.factory import agent_names
from safely_gym.resources import AGENTS_FOLDER

WORLDS = ("Cube", "Dubins", "Crowd")
PLANNERS = ("safely", "safely-plus", "random-sensing", "bsp")
LEARNED = ("ppo", "sac")
METRICS = {"success": ("success", 1), "collision": ("collisions", -1), "steps": ("steps", -1)}


def _estimate(row: Any, name: str, factor: float = 1.0) -> str:
    value, low, high = (factor * row[name + end] for end in ("", "_low", "_high"))
    if math.isnan(value):
        return "–"
    return f"{value:.1f}" + ("" if math.isnan(low) else f" ({low:.1f}–{high:.1f})")


def table_rows(results: Any) -> Iterator[str]:
    for _, row in results.summary.iterrows():
        rates = [_estimate(row, name, 100) for name in ("success", "collision")]
        cells = [row["env"], f"`{row['agent']}`", row["episodes"], *rates, _estimate(row, "steps")]
        yield f"| {' | '.join(map(str, cells))} |"


def verdict_rows(results: Any, planners: list[str]) -> Iterator[str]:
    """The paired differences whose 95 % interval leaves out zero."""
    frame = results.differences
    frame = frame[frame["agent"].isin(LEARNED) & frame["baseline"].isin(planners)]
    for (world, agent, planner), rows in frame.groupby(["env", "agent", "baseline"], sort=False):
        sides: dict[bool, list[str]] = {True: [], False: []}
        for row in rows.itertuples():
            if row.metric in METRICS and (row.low > 0 or row.high < 0):
                label, sign = METRICS[row.metric]
                sides[sign * row.difference > 0].append(label)
        better, worse = (", ".join(sides[side]) or "–" for side in (True, False))
        yield f"| {world} | `{agent}` | `{planner}` | {better} | {worse} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--worlds", nargs="+", default=WORLDS, choices=WORLDS)
    parser.add_argument("--planners", nargs="*", default=PLANNERS, choices=agent_names())
    arguments = parser.parse_args()
    planners = list(arguments.planners)

    figures, verdicts, caveats = [], [], []
    for world in arguments.worlds:
        learned = [name for name in LEARNED if (AGENTS_FOLDER / name / f"{world}.npz").exists()]
        results = safely_gym.benchmark(
            world, planners + learned, episodes=arguments.episodes, jobs=arguments.jobs
        )
        figures += table_rows(results)
        verdicts += verdict_rows(results, planners)
        caveats += results.caveats()

    print("| World | Agent | Episodes | Success, % | Collisions, % | Steps |")
    print("|---|---|--:|--:|--:|--:|", *figures, sep="\n")
    if verdicts:
        print("\n| World | Policy | Against | Better in | Worse in |")
        print("|---|---|---|---|---|", *verdicts, sep="\n")
    for caveat in dict.fromkeys(caveats):
        print(f"\n{caveat}")


if __name__ == "__main__":
    main()
