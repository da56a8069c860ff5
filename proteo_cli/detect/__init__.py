"""Peptide species from MS1 spectra."""
