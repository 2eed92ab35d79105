"""Choosing which obstacles to measure."""
