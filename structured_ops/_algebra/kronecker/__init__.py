"""Kronecker products and sums. Each factor acts along its own axis of a grid."""

from .product import Kronecker
from .sum import KroneckerSum
from .tensor import Tensor

__all__ = ["Kronecker", "KroneckerSum", "Tensor"]
