"""Belief-space planning: the baseline that the paper compares itself with."""
