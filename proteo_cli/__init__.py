"""From mass spectra to peptides, proteins, amounts and biomarkers."""

__version__ = "0.1.0"
