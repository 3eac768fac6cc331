"""The one place where a lower layer reaches up.

``A + B`` is a method of `StructuredOperator`, but its result may be of any family. So the methods
that make operators ask `rules`, which is the package `_rules`, loaded on first use.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["rules"]

if TYPE_CHECKING:
    from .. import _rules as rules
else:

    class _Rules:
        def __getattr__(self, name: str) -> Any:
            rule = getattr(importlib.import_module(".._rules", __package__), name)
            setattr(self, name, rule)
            return rule

    rules = _Rules()
