"""The warning that comes before work of many seconds or more."""

from __future__ import annotations

import inspect
import warnings

LONG_WORK = 1e10  # operations on machine words, which is some ten seconds


def warn_if_long(what: str, operations: float) -> None:
    if operations > LONG_WORK:
        warnings.warn(
            f"{what} takes about {operations:.0e} operations, roughly "
            f"{_duration(operations / 1e9)}; Ctrl-C stops it",
            RuntimeWarning,
            stacklevel=_depth_in_package() + 1,
        )


def _depth_in_package() -> int:
    """How many frames up the package was entered. Decorators put other modules in between."""
    frame, level, depth = inspect.currentframe(), 0, 0
    while frame:
        if frame.f_globals.get("__name__", "").startswith("structured_ops."):
            depth = level
        frame, level = frame.f_back, level + 1
    return depth


def _duration(seconds: float) -> str:
    for unit, length in (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"
