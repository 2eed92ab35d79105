"""The colour of each outcome, the same in a benchmark's report and in a learning curve."""

OUTCOME_COLOURS = {
    "goal": "#009E73",
    "collision": "#D55E00",
    "out_of_bounds": "#CC79A7",
    "timeout": "#B8BEC6",
    "error": "#222222",
}
