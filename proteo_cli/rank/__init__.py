"""Scores and error rates for peptide-spectrum matches."""
