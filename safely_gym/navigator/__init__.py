"""A planner and its filter for a robot's or a simulator's own loop. See docs/navigator.md."""
