"""Gymnasium environments: single, vector and flat."""
