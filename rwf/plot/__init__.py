"""Pictures of a fit. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from rwf.plot.curves import n_clusters, pilot, selection, trace
from rwf.plot.features import feature_means
from rwf.plot.heat_map import co_clustering
from rwf.plot.regression import cross_validation, forest
from rwf.plot.scatter import clusters

__all__ = [
    "clusters",
    "co_clustering",
    "cross_validation",
    "feature_means",
    "forest",
    "n_clusters",
    "pilot",
    "selection",
    "trace",
]
