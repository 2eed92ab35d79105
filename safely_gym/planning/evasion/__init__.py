"""Among people: keeping a way out, and the least risky manoeuvre when no plan is certified."""
