"""Drive a Navigator from a simulator that shares no code with Plaza. It needs pyrvo.

Twenty people cross a circle by the RVO2 library. The robot is told positions alone: a newcomer's
once, and then at most two people's at a call, and at most two in each 0.25 s on average.

python benchmarks/own_simulator.py [--episodes 100] [--first-seed 0]
"""

import argparse
import math

import gymnasium as gym
import numpy as np
import pyrvo
from reporting import print_table

import safely_gym
from safely_gym.evaluation.episode import run_episode

_PEOPLE = 20
_SENSORS = 2
_TICK = 0.05  # s; the robot moves and contact is tested this often
_TICKS_IN_A_STEP = 5  # people choose a velocity every 0.25 s
_CIRCLE = 6 * math.sqrt(2)  # m
_ROBOT_RADIUS = 0.3  # m
_SCHEDULES = {  # the ticks between two calls of `step`, drawn from these
    "every 0.25 s": [5],
    "every 0.05 s": [1],
    "every 0.15 to 0.35 s": [3, 4, 5, 6, 7],
    "every 0.5 s": [10],
}


class People:
    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self.names = np.arange(_PEOPLE) + 1000
        self.position = np.full((_PEOPLE, 2), np.inf)
        self.goal = np.full((_PEOPLE, 2), np.inf)
        self.velocity = np.zeros((_PEOPLE, 2))
        self.radius = np.zeros(_PEOPLE)
        self._top_speed = np.zeros(_PEOPLE)

    def choose_velocities(self, time: float, robot: np.ndarray) -> None:
        for i in range(_PEOPLE):
            if not self.radius[i] or math.dist(self.position[i], self.goal[i]) < self.radius[i]:
                self._replace(i, robot)
            elif round(time, 6) % 5 == 0 and self._random.random() < 0.5:
                self.goal[i] = self._place(robot, -self._top_speed[i] / 2, self._top_speed[i] / 2)
        simulator = pyrvo.RVOSimulator()
        simulator.set_time_step(_TICK * _TICKS_IN_A_STEP)
        for i, offset in enumerate(self.goal - self.position):
            settings = 7.5, _PEOPLE, 5.0, 5.0, self.radius[i] + 0.16, self._top_speed[i]
            simulator.add_agent(tuple(self.position[i]), *settings, tuple(self.velocity[i]))
            simulator.set_agent_pref_velocity(i, tuple(offset / max(math.hypot(*offset), 1)))
        simulator.do_step()
        self.velocity[:] = [(v.x, v.y) for v in map(simulator.get_agent_velocity, range(_PEOPLE))]

    def _replace(self, i: int, robot: np.ndarray) -> None:
        self.names[i] += _PEOPLE
        self.radius[i] = self._random.uniform(0.3, 0.5)
        self._top_speed[i] = self._random.uniform(0.5, 1.5)
        self.position[i] = self._place(robot, 0, 2)
        self.goal[i] = -self.position[i]
        self.velocity[i] = 0

    def _place(self, robot: np.ndarray, low: float, high: float) -> np.ndarray:
        taken = np.vstack([self.position, self.goal, robot])
        for _ in range(200):
            angle = self._random.uniform(0, math.tau)
            point = _CIRCLE * np.array([math.cos(angle), math.sin(angle)])
            point += self._random.uniform(low, high, 2)
            if np.linalg.norm(taken - point, axis=1).min() > 1.05:
                break
        return point


def episode(navigator: safely_gym.Navigator, seed: int, schedule: list[int]) -> tuple[str, float]:
    """The outcome, and its time in s."""
    random = np.random.default_rng(seed)
    clock = np.random.default_rng([seed, 1])
    robot, goal = random.uniform(-6, 6, (2, 2))
    while math.dist(robot, goal) < 8:
        robot, goal = random.uniform(-6, 6, (2, 2))
    people = People(random)
    navigator.reset()
    next_call = 0
    readings_left = 0.0
    watch = []
    for tick in range(round(50 / _TICK)):
        time = tick * _TICK
        if tick % _TICKS_IN_A_STEP == 0:
            people.choose_velocities(time, robot)
        gaps = np.linalg.norm(people.position - robot, axis=1) - people.radius - _ROBOT_RADIUS
        if gaps.min() < 0:
            return "collision", time
        if math.dist(robot, goal) < 0.3:
            return "goal", time
        readings_left = min(readings_left + _SENSORS / _TICKS_IN_A_STEP, _SENSORS + 1)
        if tick == next_call:
            near = dict(zip(people.names[gaps < 5], people.position[gaps < 5], strict=True))
            for name in set(navigator.names) - near.keys():
                navigator.forget(name)
            measured = watch[: int(readings_left + 1e-9)]
            readings_left -= len(measured)
            for name in near.keys() - (set(navigator.names) - set(measured)):
                navigator.observe(time, name, near[name])
            command = navigator.step(time, robot, goal)
            watch = command.watch
            next_call += clock.choice(schedule)
        robot = robot + _TICK * command.control
        people.position += _TICK * people.velocity
    return "timeout", 50.0


def _row(label: str, results: list[tuple[str, float]]) -> list[str]:
    outcomes = np.array([outcome for outcome, _ in results])
    shares = [100 * np.mean(outcomes == outcome) for outcome in ("goal", "collision")]
    time = np.mean([time for outcome, time in results if outcome == "goal"])
    return [label, *(f"{figure:.1f}" for figure in [*shares, time])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.episodes)
    env = gym.make("Safely/Plaza-v0", sensors=_SENSORS)
    world = env.unwrapped.world
    agent = safely_gym.make_agent("safely-plus", env)
    in_plaza = [run_episode(env, agent, seed) for seed in seeds]
    rows = [_row("the agent in Plaza", [(e.outcome, e.steps * world.dt) for e in in_plaza])]
    navigator = safely_gym.Navigator(world)
    for label, schedule in _SCHEDULES.items():
        results = [episode(navigator, seed, schedule) for seed in seeds]
        rows.append(_row(f"`step` {label}", results))
    print_table(["", "Arrive, %", "Collide, %", "Time, s"], rows)


if __name__ == "__main__":
    main()
