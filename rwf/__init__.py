"""Clustering with honest uncertainty.

Names are imported at first use, so that `rwf --help` does not wait for numba or xarray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rwf.errors import InputError, PluginError, RwfWarning, StoreError

if TYPE_CHECKING:
    from rwf.api import run
    from rwf.store.reader import open

__version__ = "0.1.0"
__all__ = ["InputError", "PluginError", "RwfWarning", "StoreError", "open", "run"]

_HOMES = {
    "open": "rwf.store.reader",
    "run": "rwf.api",
}
_MODULES = ("plugin", "testing")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"rwf.{name}")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'rwf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
