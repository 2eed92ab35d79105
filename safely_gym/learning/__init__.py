"""Training and loading Stable-Baselines3 policies. Most of it needs the extra `rl`."""
