"""Keep-out sets, solvers and planners. Nothing here needs Gymnasium."""
