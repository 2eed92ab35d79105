"""A benchmark's folder: its settings, its journal of episodes, and whether a run may add to it."""
