"""Which experiments to run: local optima, their reduction, space filling and diagnostics."""
