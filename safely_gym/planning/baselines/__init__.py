"""Planners that the field compares against: ORCA and MPPI."""
