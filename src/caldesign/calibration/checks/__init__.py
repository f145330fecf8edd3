"""Reasons to distrust a calibration."""
