"""safely-plus: our own planner. See docs/safely-plus.md."""
