"""The planners that ship. Each is a choice of parts."""
