"""Checking a benchmark's request, and running its episodes in worker processes."""
