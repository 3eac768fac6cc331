"""Circulants: one spectral base class, and one file for each family."""
