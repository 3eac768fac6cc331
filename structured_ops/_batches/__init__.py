"""Batches: the same trees as single operators, with leading dimensions on their parameters.

A member is a walk over the tree, and gives a single operator. Products, solves, determinants and
closed-form spectra go to `stacks`, which take all members at once. Every other method maps over
the members.
"""

from .batch import combined
from .leaves import construct, of_matrices

__all__ = ["combined", "construct", "of_matrices"]
