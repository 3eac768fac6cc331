"""Reports what this installation runs on."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Literal, overload

import numpy as np
import scipy

from ._kernels.active import CONVOLUTION_DESCRIPTION, DESCRIPTION
from ._version import __version__


@overload
def show_config(mode: Literal["stdout"] = "stdout") -> None: ...
@overload
def show_config(mode: Literal["dicts"]) -> dict[str, str]: ...
def show_config(mode: str = "stdout") -> dict[str, str] | None:
    """Show the versions in use, and whether the kernels are compiled or portable.

    Setting the environment variable ``STRUCTURED_OPS_NO_NATIVE=1`` before the import forces the
    portable kernels.

    Parameters
    ----------
    mode : {"stdout", "dicts"}, optional
        Print the report, or return it as a dictionary, as `numpy.show_config` does.

    Examples
    --------
    >>> so.show_config("dicts")["kernels"].startswith(("compiled", "portable"))
    True
    """
    if mode not in ("stdout", "dicts"):
        raise ValueError(f"mode must be 'stdout' or 'dicts', got {mode!r}")
    report = {
        "structured_ops": __version__,
        "kernels": DESCRIPTION,
        "convolution": CONVOLUTION_DESCRIPTION,
        "fft": "scipy.fft",
        "exact": "python-flint" if find_spec("flint") else "closed forms only",
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
    if mode == "dicts":
        return report
    print("\n".join(f"{name}: {value}" for name, value in report.items()))
    return None
