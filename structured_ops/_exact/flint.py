"""The optional dependency python-flint."""

from __future__ import annotations

import importlib
from typing import Any


def optional_flint() -> Any | None:
    try:
        return importlib.import_module("flint")
    except ImportError:
        return None


def required_flint() -> Any:
    if (flint := optional_flint()) is None:
        raise ImportError(
            "this exact result has no closed form and needs python-flint; install the 'exact' "
            "extra, structured_ops[exact]"
        )
    return flint
