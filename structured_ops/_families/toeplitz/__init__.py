"""Toeplitz, Hankel and factor-circulant matrices, and their solvers."""
