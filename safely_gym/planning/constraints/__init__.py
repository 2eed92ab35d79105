"""Terms that a plan must satisfy."""
