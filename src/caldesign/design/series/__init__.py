"""Designs in which each run is measured many times."""
