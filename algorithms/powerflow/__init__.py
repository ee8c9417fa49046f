"""Load flow. Only `solve_flow` and `solve_three_phase` are public."""

import importlib
from typing import Any

__all__ = ["solve_flow", "solve_three_phase"]


def __getattr__(name: str) -> Any:
    """Fetch the public load flows from `advice`: they need state estimation and constraints, which lie above."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("algorithms.advice.load_flow"), name)
