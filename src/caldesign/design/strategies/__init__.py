"""The ways of spending a budget of runs."""
