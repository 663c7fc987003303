"""Detectors, thresholds and objects."""
