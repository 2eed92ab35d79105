"""Walls in a plane: their geometry, and the shortest ways among them."""
