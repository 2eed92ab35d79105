"""The paper's planner on the paper's tools, to be read beside it. Start at solver.py."""
