"""Figures, the page and the closing summary."""
