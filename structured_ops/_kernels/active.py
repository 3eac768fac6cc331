"""Chooses between the compiled kernels and their portable twins."""

from __future__ import annotations

import importlib
import os
from typing import Any

from . import portable, portable_batch, portable_schur
from .band import portable as portable_band


def _extension(name: str) -> tuple[Any, str]:
    """The compiled module; or None, and the reason."""
    if os.environ.get("STRUCTURED_OPS_NO_NATIVE", "0") not in ("", "0"):
        return None, "STRUCTURED_OPS_NO_NATIVE is set"
    try:
        return importlib.import_module(name, __package__), ""
    except ModuleNotFoundError:
        return None, "the extension was not built"
    except ImportError as error:
        return None, str(error)


def _choose_kernels() -> tuple[Any, str]:
    module, reason = _extension("._native")
    if module is None:
        return portable, f"portable ({reason})"
    return module, f"compiled ({module.instruction_set()})"


def _choose_convolution() -> tuple[Any, str]:
    module, reason = _extension("._fused")
    if module is None:
        return None, f"scipy.fft ({reason})"
    return module, f"fused ({64 * module.lanes_for(64, float)} bits at a time)"


kernels, DESCRIPTION = _choose_kernels()
fused, CONVOLUTION_DESCRIPTION = _choose_convolution()
band_kernels = _extension("._band")[0] or portable_band
batch_kernels = _extension("._batch")[0] or portable_batch
schur_steps = _extension("._schur")[0] or portable_schur
sine_kernel = _extension("._sine")[0]
