"""The search for an exact design: so many runs, in blocks, within a budget, for a criterion averaged over cases."""
