"""Clustering with honest uncertainty.

Names are imported at first use, so that `rwf --help` does not wait for numba or xarray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rwf.errors import InputError, PluginError, RwfWarning, StoreError

if TYPE_CHECKING:
    from rwf.api.clustering import Clustering, cluster
    from rwf.api.prediction import predict
    from rwf.api.rules import Rules
    from rwf.api.running import run
    from rwf.api.selection import select
    from rwf.api.stream import Stream
    from rwf.estimator import Clusterer
    from rwf.reporting.page import report
    from rwf.store.reader import open
    from rwf.store.saving import save
    from rwf.summary.answers import log_predictive_density, summarize
    from rwf.summary.comparison import compare
    from rwf.summary.foreign import from_labels
    from rwf.summary.pairs import co_clustering
    from rwf.summary.rows import export

__version__ = "0.3.0"
__all__ = [
    "Clusterer",
    "Clustering",
    "InputError",
    "PluginError",
    "Rules",
    "RwfWarning",
    "StoreError",
    "Stream",
    "cluster",
    "co_clustering",
    "compare",
    "export",
    "from_labels",
    "log_predictive_density",
    "open",
    "predict",
    "report",
    "run",
    "save",
    "select",
    "summarize",
]

_HOMES = {
    "Clusterer": "rwf.estimator",
    "Clustering": "rwf.api.clustering",
    "Rules": "rwf.api.rules",
    "Stream": "rwf.api.stream",
    "cluster": "rwf.api.clustering",
    "co_clustering": "rwf.summary.pairs",
    "compare": "rwf.summary.comparison",
    "export": "rwf.summary.rows",
    "from_labels": "rwf.summary.foreign",
    "log_predictive_density": "rwf.summary.answers",
    "open": "rwf.store.reader",
    "predict": "rwf.api.prediction",
    "report": "rwf.reporting.page",
    "run": "rwf.api.running",
    "save": "rwf.store.saving",
    "select": "rwf.api.selection",
    "summarize": "rwf.summary.answers",
}
_MODULES = ("plot", "plugin", "testing")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"rwf.{name}")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'rwf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
