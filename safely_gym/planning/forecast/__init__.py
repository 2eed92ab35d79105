"""Where the obstacles may be along the horizon."""
