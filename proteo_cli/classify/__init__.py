"""Markers and classifiers for samples."""
