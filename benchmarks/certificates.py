"""Look for false certificates among random plans, each judged by independent sampling.

    python benchmarks/certificates.py [--plans 100000] [--seed 0] [--jobs 2]

A seed makes one world and one planner, which makes 25 plans. So `--seed S --plans 25` repeats what
is reported for the seed S. The exit status is 1 if a certificate is false or a planner raises.

A plan is undecided if it still looks over its bound after two million draws, by no more than chance
explains. That is to be expected wherever the bound is exact.
"""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace
from typing import Any, NamedTuple

import certificate_judge as judging
import numpy as np
from certificate_cases import Case, Setting, random_case, random_setting
from reporting import machine, print_table
from threadpoolctl import threadpool_limits

import safely_gym

PLANS_PER_SEED = 25
PLANNERS = ("safely", "safely-plus", "bsp")
_REMEASURED = 20  # plans, of those that came nearest to the risk


class Trial(NamedTuple):
    """One plan, and what the judge made of it."""

    seed: int
    index: int
    planner: str
    risk: float
    risk_bound: float
    verdict: judging.Verdict | None  # None if the plan was not certified

    @property
    def ratio(self) -> float:
        """The sampled collision probability, as a share of the world's risk."""
        return self.verdict.risk / self.risk if self.verdict else 0.0

    @property
    def is_false(self) -> bool:
        return self.verdict is not None and self.verdict.is_false

    @property
    def is_undecided(self) -> bool:
        """Whether it still looked over after the largest round, by too little to tell."""
        if self.verdict is None or self.is_false:
            return False
        return self.verdict.risk > min(self.risk, self.risk_bound)


def plans_of(seed: int, setting: Setting) -> Iterator[tuple[Case, Any]]:
    """The cases of one seed, each with the plan that was made for it."""
    random = np.random.default_rng([seed, 1])
    world = safely_gym.load_world(setting.world)
    start = world.robot.start
    path = _free_path(setting, world)
    case = random_case(random, setting, path)

    def forecaster(*_: Any) -> Any:
        return safely_gym.Forecast(**case.modes._asdict())

    planner = _planner(setting, world, {"forecaster": forecaster} if setting.has_forecaster else {})
    planner.reset(seed)
    for _ in range(PLANS_PER_SEED):
        yield case, planner.plan(start, safely_gym.Beliefs(**case.beliefs), case.goal)
        case = random_case(random, setting, path)
        if random.random() < 0.5:  # otherwise it starts from a plan for other obstacles
            planner.reset(seed)


def _planner(setting: Setting, world: Any, options: dict[str, Any]) -> Any:
    # An agent takes only these two things from its environment.
    env: Any = SimpleNamespace(unwrapped=SimpleNamespace(world=world, display=None))
    agent: Any = safely_gym.make_agent(setting.planner, env, **setting.options, **options)
    return agent.planner


def _free_path(setting: Setting, world: Any) -> np.ndarray:
    """The positions (T + 1, d) that the planner chooses when no obstacle is present."""
    obstacles = world.obstacles
    nobody = safely_gym.Beliefs(
        mean=obstacles.start,
        covariance=obstacles.initial_covariance,
        drift=obstacles.drift,
        noise=obstacles.noise,
        present=np.zeros(len(obstacles)),
    )
    return _planner(setting, world, {}).plan(world.robot.start, nobody).states[:, : world.dimension]


def _encounters(setting: Setting, case: Case, plan: Any, correlation: str) -> judging.Encounters:
    """The stated model, from the case's own numbers. Inflation is no part of it."""
    dimension = len(case.goal)
    obstacles = []
    for index in np.flatnonzero(case.beliefs["present"]):
        table = setting.world["obstacle"][index]
        if case.modes is None:
            belief = {name: rows[index] for name, rows in case.beliefs.items() if name != "present"}
            sizes = {"horizon": setting.world["safety"]["horizon"], "dimension": dimension}
            motion = (table["transition"], table["noise_input"])
            modes = [judging.linear_mode(*motion, **belief, **sizes)]
        else:
            modes = [
                judging.marginal_mode(weight, mean, covariance, correlation)
                for mean, covariance, owner, weight in zip(*case.modes, strict=True)
                if owner == index
            ]
        obstacles.append(judging.Obstacle(table["radius"], modes))
    between_samples = setting.options.get("between_samples", True)
    return judging.Encounters(plan.states[:, :dimension], obstacles, between_samples)


def _correlations(case: Case) -> tuple[str, ...]:
    """A forecast states no correlation between steps, so its certificate must hold for any."""
    return ("as the model has it",) if case.modes is None else judging.CORRELATIONS


def setting_of(seed: int) -> Setting:
    return random_setting(np.random.default_rng([seed, 0]))


def trials_of(seed: int) -> list[Trial]:
    """Make and judge the plans of one seed."""
    setting = setting_of(seed)
    risk = setting.world["safety"]["risk"]
    random = np.random.default_rng([seed, 2])
    trials = []
    for index, (case, plan) in enumerate(plans_of(seed, setting)):
        verdict = None
        if plan.certified and np.isfinite(plan.states).all() and 0 <= plan.risk_bound <= risk:
            verdicts = [
                judging.judge(_encounters(setting, case, plan, x), random, risk, plan.risk_bound)
                for x in _correlations(case)
            ]
            verdict = max(verdicts, key=lambda each: (each.is_false, each.risk))
        elif plan.certified:
            verdict = judging.Verdict(math.nan, 0, is_false=True)
        trials.append(Trial(seed, index, setting.planner, risk, plan.risk_bound, verdict))
    return trials


def _trials_or_error(seed: int) -> list[Trial] | str:
    try:
        return trials_of(seed)
    except Exception as error:  # one seed must not cost the whole run
        return f"Error: seed {seed}, {setting_of(seed).planner}, {error!r}"


def remeasured_ratio(trial: Trial) -> float:
    """The trial's ratio from new draws, with a standard error of 0.01 if it is near 1.

    The largest of many noisy ratios is mostly luck, so it is not reported as it was first found.
    """
    setting = setting_of(trial.seed)
    case, plan = list(plans_of(trial.seed, setting))[trial.index]
    random = np.random.default_rng([trial.seed, 3, trial.index])
    draws = round(10_000 / trial.risk)
    encounters = [_encounters(setting, case, plan, x) for x in _correlations(case)]
    return max(each.count_collisions(random, draws) for each in encounters) / draws / trial.risk


def _largest_ratio(trials: list[Trial]) -> float:
    def least_likely_ratio(trial: Trial) -> float:
        return trial.ratio - 2 * math.sqrt(trial.ratio / (trial.risk * trial.verdict.draws))

    near = sorted((trial for trial in trials if trial.ratio > 0), key=least_likely_ratio)
    return max(map(remeasured_ratio, near[-_REMEASURED:]), default=0.0)


def _counts(trials: list[Trial]) -> list[str]:
    counts = [
        len(trials),
        sum(trial.verdict is not None for trial in trials),
        sum(trial.ratio > 0.1 for trial in trials),
        sum(trial.ratio > 0.5 for trial in trials),
        sum(trial.is_undecided for trial in trials),
        sum(trial.is_false for trial in trials),
    ]
    return [f"{count:,}" for count in counts]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--plans", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + math.ceil(arguments.plans / PLANS_PER_SEED))

    started = time.monotonic()
    with ProcessPoolExecutor(arguments.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        results = list(pool.map(_trials_or_error, seeds, chunksize=8))
        errors = [found for found in results if isinstance(found, str)]
        trials = [trial for found in results if isinstance(found, list) for trial in found]
        groups = {name: [trial for trial in trials if trial.planner == name] for name in PLANNERS}
        ratios = dict(zip(groups, pool.map(_largest_ratio, groups.values()), strict=True))
    groups["all"] = trials
    ratios["all"] = max(ratios.values())

    print(f"Seeds {seeds[0]} to {seeds[-1]}, {time.monotonic() - started:.0f} s. {machine()}\n")
    near = ["Over risk / 10", "Over risk / 2"]
    print_table(
        ["Planner", "Plans", "Certified", *near, "Undecided", "False", "Largest sampled / risk"],
        [[name, *_counts(group), f"{ratios[name]:.2f}"] for name, group in groups.items()],
    )
    for trial in trials:
        if trial.is_false or trial.is_undecided:
            print(
                f"{'False' if trial.is_false else 'Undecided'}: seed {trial.seed}, plan "
                f"{trial.index}, {trial.planner}, risk {trial.risk:g}, bound {trial.risk_bound:.4g}"
                f", sampled {trial.verdict.risk:.4g} in {trial.verdict.draws:,} draws"
            )
    for error in errors:
        print(error)
    return int(bool(errors) or any(trial.is_false for trial in trials))


if __name__ == "__main__":
    sys.exit(main())
