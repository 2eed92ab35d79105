"""From a journal of episodes to estimates with confidence intervals."""
