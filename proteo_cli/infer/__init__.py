"""Protein groups and their error rates."""
