"""Terms that a plan should make small."""
