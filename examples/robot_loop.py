"""The planner and the filter in a robot's own loop, with no Gymnasium environment.

As on the paper's TurtleBot, the wheels keep the last command while the next one is computed.
`SimulatedLab` stands in for the hardware: replace it with your drivers.

    python examples/robot_loop.py [--latency 0.2] [--plus]
"""

import argparse
import math
import time

import numpy as np

import safely_gym


class SimulatedLab:
    """Wheels that hold their command, a forward camera, and obstacles that wander."""

    def __init__(self, world, seed):
        self.world, self.random = world, np.random.default_rng(seed)
        self.pose, self.command = world.robot.start.copy(), np.zeros(2)
        self.obstacles = world.obstacles.start.copy()
        self.clock, self.least_gap = 0.0, math.inf

    def wait(self, seconds):
        model, (speed, turn_rate) = self.world.obstacles, self.command
        heading = self.pose[2] + turn_rate * seconds / 2
        self.pose += seconds * np.array(
            [speed * math.cos(heading), speed * math.sin(heading), turn_rate]
        )
        for position, drift, noise in zip(self.obstacles, model.drift, model.noise, strict=True):
            position += self.random.multivariate_normal(
                drift * seconds, noise * self.world.dt * seconds
            )
        gaps = np.linalg.norm(self.obstacles - self.pose[:2], axis=1) - model.radius
        self.clock, self.least_gap = self.clock + seconds, min(self.least_gap, gaps.min())

    def look_for(self, index):
        """The obstacle's measured position, or None if it is out of the camera's view."""
        x, y = self.obstacles[index] - self.pose[:2]
        off_axis = math.remainder(math.atan2(y, x) - self.pose[2], math.tau)
        if abs(off_axis) > self.world.sensor.field_of_view / 2:
            return None
        return self.random.multivariate_normal(self.obstacles[index], self.world.sensor.noise)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--latency", type=float, default=0.1, help="s that a plan takes, at least")
    parser.add_argument("--plus", action="store_true", help="use safely-plus")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    world = safely_gym.load_world("TurtleBot")
    planner = (safely_gym.SafelyPlusPlanner if arguments.plus else safely_gym.SafelyPlanner)(world)
    kalman = safely_gym.KalmanFilter(world)
    beliefs, lab = kalman.initial(), SimulatedLab(world, arguments.seed)
    planner.plan(lab.pose, beliefs)  # the first call loads the kernels: do that before driving
    planner.reset()

    plans = measurements = 0
    while math.dist(lab.pose[:2], world.robot.goal) > world.robot.goal_tolerance:
        if plans == world.max_steps or lab.least_gap <= 0:
            raise SystemExit(f"{'Collided' if lab.least_gap <= 0 else 'Gave up'} at plan {plans}.")
        started = time.perf_counter()
        plan = planner.plan(lab.pose, beliefs)
        computing = max(time.perf_counter() - started, arguments.latency)
        periods = math.ceil(computing / world.dt)

        lab.wait(computing)  # still under the old command
        lab.command = plan.controls[0]
        lab.wait(periods * world.dt - computing)

        for _ in range(periods):
            beliefs = kalman.predict(beliefs)
        for index in plan.sensors[plan.sensors < len(world.obstacles)]:
            if (position := lab.look_for(index)) is not None:
                beliefs = kalman.update(beliefs, index, position)
                measurements += 1
        plans += 1
    print(
        f"Arrived after {plans} plans and {lab.clock:.1f} s, with {measurements} measurements. "
        f"Least clearance: {lab.least_gap:.2f} m."
    )


if __name__ == "__main__":
    main()
