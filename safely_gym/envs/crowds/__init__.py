"""Simulated people: how they walk, where they go, and what the robot learns of them."""
