"""Matrices with a few nonzero diagonals: their arithmetic, factors and spectra."""
