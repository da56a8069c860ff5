"""Candidate peptides for MS2 spectra."""
