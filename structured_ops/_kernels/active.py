"""Chooses between the compiled kernels and their portable twins."""

from __future__ import annotations

import importlib
import os
from typing import Any

from . import portable


def _choose() -> tuple[Any, str]:
    if os.environ.get("STRUCTURED_OPS_NO_NATIVE", "0") not in ("", "0"):
        return portable, "portable (STRUCTURED_OPS_NO_NATIVE is set)"
    try:
        module = importlib.import_module("._native", __package__)
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError)
        return portable, f"portable ({'the extension was not built' if missing else error})"
    return module, f"compiled ({module.instruction_set()})"


kernels, DESCRIPTION = _choose()
