"""Pictures of a fit. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from importlib import import_module
from typing import Any

_HOMES = {"clusters": "scatter", "co_clustering": "heat_map", "feature_means": "features"}
_HOMES |= dict.fromkeys(("cross_validation", "forest"), "regression")
_HOMES |= dict.fromkeys(("n_clusters", "pilot", "selection", "trace"), "curves")
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    """At first use, since the terminal and some pages need no matplotlib."""
    if name not in _HOMES:
        raise AttributeError(f"module 'rwf.plot' has no attribute {name!r}")
    return getattr(import_module(f"rwf.plot.{_HOMES[name]}"), name)
