"""SciPy LinearOperators for circulant and related matrices, with closed forms."""

import importlib as _importlib
import typing as _typing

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

# These load on first use, to keep the import short.
_ON_DEMAND = {
    "QRowCirculant": "._qrow.operator",
    "from_matrix": "._recognition",
    "FactorCirculant": "._toeplitz.factor",
    "Hankel": "._toeplitz.hankel",
    "Toeplitz": "._toeplitz.toeplitz",
    "CirculantTridiagonal": "._tridiagonal.circulant_tridiagonal",
    "PeriodicTridiagonal": "._tridiagonal.periodic",
    "TridiagToeplitz": "._tridiagonal.toeplitz",
    "TwoToeplitz": "._tridiagonal.two_toeplitz",
}

if _typing.TYPE_CHECKING:
    from ._qrow.operator import QRowCirculant
    from ._recognition import from_matrix
    from ._toeplitz.factor import FactorCirculant
    from ._toeplitz.hankel import Hankel
    from ._toeplitz.toeplitz import Toeplitz
    from ._tridiagonal.circulant_tridiagonal import CirculantTridiagonal
    from ._tridiagonal.periodic import PeriodicTridiagonal
    from ._tridiagonal.toeplitz import TridiagToeplitz
    from ._tridiagonal.two_toeplitz import TwoToeplitz
else:

    def __getattr__(name: str) -> object:
        if name not in _ON_DEMAND:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(_ON_DEMAND[name], __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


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
