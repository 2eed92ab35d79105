"""Planners and policies behind one interface."""
