"""Masses, isotopes, peptidoforms, digestion and decoys."""
