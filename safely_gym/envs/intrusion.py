"""Intrusion, as CrowdNav++ counts it (Liu et al., 2023): being where someone is about to walk."""

STEPS_AHEAD = 5
"""How many of a person's next true positions count."""

INTRUSION_DISTANCE = 0.6
"""m. The robot intrudes when its centre is nearer than this to one of those positions."""
