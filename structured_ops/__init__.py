"""SciPy LinearOperators for circulant and related matrices, with closed forms."""

from . import linalg
from ._circulant.arithmetic import ArithmeticCirculant
from ._circulant.base import CirculantBase
from ._circulant.box import BoxCirculant
from ._circulant.general import Circulant, MultilevelCirculant
from ._circulant.kronecker import kron, kronsum
from ._circulant.sparse import SparseCirculant
from ._circulant.tridiagonal import Identity, TridiagCirculant
from ._config import show_config
from ._core.history import restore as _restore  # noqa: F401  (pickles name it)
from ._core.limits import DenseFallbackWarning, get_dense_limit, set_dense_limit
from ._core.operator import StructuredOperator
from ._qrow.operator import QRowCirculant
from ._recognition import from_matrix
from ._toeplitz.factor import FactorCirculant
from ._toeplitz.hankel import Hankel
from ._toeplitz.toeplitz import Toeplitz
from ._tridiagonal.circulant_tridiagonal import CirculantTridiagonal
from ._tridiagonal.periodic import PeriodicTridiagonal
from ._tridiagonal.toeplitz import TridiagToeplitz
from ._tridiagonal.two_toeplitz import TwoToeplitz

__version__ = "0.1.0"

__all__ = [
    "ArithmeticCirculant",
    "BoxCirculant",
    "Circulant",
    "CirculantBase",
    "CirculantTridiagonal",
    "DenseFallbackWarning",
    "FactorCirculant",
    "Hankel",
    "Identity",
    "MultilevelCirculant",
    "PeriodicTridiagonal",
    "QRowCirculant",
    "SparseCirculant",
    "StructuredOperator",
    "Toeplitz",
    "TridiagCirculant",
    "TridiagToeplitz",
    "TwoToeplitz",
    "from_matrix",
    "get_dense_limit",
    "kron",
    "kronsum",
    "linalg",
    "set_dense_limit",
    "show_config",
]
