"""Pictures of a fit. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from rwf.plot.curves import n_clusters, pilot, selection, trace
from rwf.plot.heat_map import co_clustering
from rwf.plot.scatter import clusters

__all__ = ["clusters", "co_clustering", "n_clusters", "pilot", "selection", "trace"]
