"""Numerical tools that know nothing of experiments."""
