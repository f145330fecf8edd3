"""Differential equations from the problem file: parsed, cut at their events, compiled and solved."""
