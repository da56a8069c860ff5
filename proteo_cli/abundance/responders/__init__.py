"""Telling peptides that respond strongly from those that do not (Liu 2005, chapter 3)."""
