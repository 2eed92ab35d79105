"""Running episodes, statistics and reports."""
