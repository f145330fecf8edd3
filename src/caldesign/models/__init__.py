"""Formulas, Python functions, commands and surrogates, behind one small protocol."""
