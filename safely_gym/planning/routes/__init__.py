"""Finding a plan: first guesses, and searches that call the solver on them."""
