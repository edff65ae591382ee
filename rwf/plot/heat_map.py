"""The co-clustering matrix, in an order that shows the clusters."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from rwf.numerics.components import principal_components
from rwf.plot.palette import colors
from rwf.plot.style import axes_for
from rwf.plugin import Array
from rwf.store.fits import Fit, as_tree
from rwf.summary.labels import Labels, evenly_spaced
from rwf.summary.pairs import row_bits, together
from rwf.summary.partition import summary_to_show

_MOST_ROWS, _MOST_LABELS, _FEWEST_DRAWS = 600, 2**24, 128
_SHADES = LinearSegmentedColormap.from_list("together", ["#ffffff", "#a9c6e2", "#5b8fc2", "#2c5a8c", "#17304d"])
_STRIP = 0.022
"""The width of the clusters' colours along the edges, as a share of the matrix's."""


def co_clustering(fit: Fit, ax: Axes | None = None, *, summary: xr.Dataset | None = None) -> Axes:
    """Rows go by cluster, and within it by likeness. Of a large fit, evenly spaced rows and draws are shown."""
    tree = as_tree(fit)
    summary, draws = summary_to_show(tree, summary), Labels(tree)
    order = np.lexsort((summary["uncertainty"].values, summary["labels"].values))
    rows = order[evenly_spaced(len(order), _MOST_ROWS)]
    picked = evenly_spaced(draws.draws, max(_FEWEST_DRAWS, _MOST_LABELS // draws.rows))
    shares = together(*row_bits(draws, rows, rows, picked), len(picked))
    within = _by_likeness(shares, summary["labels"].values[rows])
    shares = shares[np.ix_(within, within)]
    ax = axes_for(ax, (6.2, 5.2))
    image = ax.imshow(shares, cmap=_SHADES, vmin=0, vmax=1, extent=(0, 1, 1, 0), interpolation="nearest")
    _mark_clusters(ax, summary["labels"].values[rows])
    counts = ((len(rows), draws.rows, "rows"), (len(picked), draws.draws, "draws"))
    samples = [f"{shown:,} of {total:,} {noun}" for shown, total, noun in counts if shown < total]
    ax.set_xlabel("rows, by cluster" + (f" ({'; '.join(samples)})" if samples else ""))
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0.2, 0.03, 0.6)), label="share of draws together")
    bar.outline.set_linewidth(0.5)
    return ax


def _by_likeness(shares: Array, labels: Array) -> Array:
    """Each cluster's rows along the main axis of their shares, the surest end first, which shows any split in it."""
    order = []
    for rows in np.split(np.arange(len(labels)), np.flatnonzero(np.diff(labels)) + 1):
        along = principal_components(shares[rows], 1)[:, 0]
        order.append(rows[np.argsort(along if along @ rows >= 0 else -along, kind="stable")])
    return np.concatenate(order)


def _mark_clusters(ax: Axes, labels: Array) -> None:
    strip, near, far = colors(labels[-1] + 1)[labels], _STRIP / 3, _STRIP * 4 / 3
    ax.imshow(strip[None], extent=(0, 1, 1 + far, 1 + near), interpolation="nearest")
    ax.imshow(strip[:, None], extent=(-far, -near, 1, 0), interpolation="nearest")
    shares = np.bincount(labels) / len(labels)
    middles, named = np.cumsum(shares) - shares / 2, list[int]()
    for cluster in np.flatnonzero(shares).tolist():
        if not named or middles[cluster] - middles[named[-1]] > 0.06:
            named.append(cluster)
    ax.set_xticks(middles[named], map(str, named))
    ax.set_yticks(middles[named], map(str, named))
    ax.set(xlim=(-far, 1), ylim=(1 + far, 0))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
