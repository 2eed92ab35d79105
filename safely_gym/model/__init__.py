"""Worlds, robots, obstacles, sensors and beliefs: plain data and maths."""
