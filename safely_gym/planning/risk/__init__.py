"""The certifier, which serves every planner."""
