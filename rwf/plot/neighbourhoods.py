"""Whether a picture keeps each row among its own cluster's, and a neighbour embedding for when a flat view does not."""

import numpy as np

from rwf.numerics.components import principal_components
from rwf.plugin import Array
from rwf.summary.labels import evenly_spaced

_PROBES, _NEIGHBOURS = 300, 5
_HIDDEN = 0.2
"""A view hides the clusters if it gives rows so large a share more of neighbours from other clusters."""
_FEWEST_ROWS, _USUAL_ROWS, _MOST_ROWS, _ROWS_A_CLUSTER = 50, 1000, 3000, 30
_COMPONENTS, _STEPS = 50, 500
"""t-SNE takes seconds for each thousand rows, so it gets few rows, columns and steps."""


def purity(points: Array, labels: Array) -> float:
    """The share of a row's nearest neighbours that are in its cluster, on average over some rows."""
    probes, count = evenly_spaced(len(points), _PROBES), min(_NEIGHBOURS, len(points) - 1)
    distances = np.vecdot(points, points) - 2 * points[probes] @ points.T
    distances[np.arange(len(probes)), probes] = np.inf
    nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
    return float((labels[nearest] == labels[probes, None]).mean())


def hides(view: Array, space: Array, labels: Array) -> bool:
    """Whether clusters that lie apart in `space` are mixed in `view`. Both have a point for each label."""
    return bool(len(labels) > 1 and np.ptp(labels) and purity(space, labels) - purity(view, labels) > _HIDDEN)


def rows_to_embed(clusters: int) -> int:
    return min(_MOST_ROWS, max(_USUAL_ROWS, _ROWS_A_CLUSTER * clusters))


def neighbour_embedding(space: Array) -> Array | None:
    """t-SNE (van der Maaten and Hinton 2008), which is not told the clusters.

    None if the rows are few, or mostly repeats, which have no neighbourhoods to keep.
    """
    if len(np.unique(space, axis=0)) < max(_FEWEST_ROWS, len(space) / 2):
        return None
    from sklearn.manifold import TSNE  # slow to import
    from threadpoolctl import threadpool_limits

    method = TSNE(perplexity=min(20.0, len(space) / 5), max_iter=_STEPS, angle=0.7, random_state=0)
    with threadpool_limits(1):  # so that sums keep their order, and a fit has one picture
        return np.asarray(method.fit_transform(principal_components(space, _COMPONENTS)), float)
