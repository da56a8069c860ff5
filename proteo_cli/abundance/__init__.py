"""Protein amounts from peptide counts or intensities."""
