"""Common peaks of profile spectra."""
