"""Finding the posterior's modes, and sampling it."""
