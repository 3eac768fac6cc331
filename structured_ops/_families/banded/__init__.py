"""Tridiagonal matrices: one base class, and one file for each family."""
