"""Operators on grids of any dimension, with walls."""
