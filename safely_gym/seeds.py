"""Which seeds are for what, so that nothing is tuned on the episodes that are reported."""

TUNING_SEEDS = 1_000_000
"""Seeds from here up are for training and tuning. Published figures use seeds from 0."""

TRAINING_SEEDS = 2 * TUNING_SEEDS
"""Training episodes have seeds from here up, past those of the evaluations."""
