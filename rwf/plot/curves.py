"""Pictures of a few numbers: K over the draws, scores over K, and the traces of chains."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from rwf.engines.diagnostics import TRACES
from rwf.errors import InputError, unknown
from rwf.plot.palette import ACCENT, INK, PALETTE, colors
from rwf.plot.style import axes_for, label
from rwf.plugin import Array
from rwf.store.fits import Fit, as_tree
from rwf.summary.labels import Labels, evenly_spaced

_MOST_NAMED_BARS, _MOST_POINTS, _MOST_CHAINS = 12, 4000, 20
_SCORES = {"loss": "loss", "silhouette": "silhouette (higher is better)", "icl": "ICL (lower is better)"}
_SCORES |= {name: f"{name} (higher is better)" for name in ("support", "agreement")}


def n_clusters(fit: Fit, ax: Axes | None = None) -> Axes:
    """The share of the draws with each number of clusters."""
    counts, times = np.unique(Labels(as_tree(fit)).counts(), return_counts=True)
    ax, shares = axes_for(ax, (7.0, 2.6)), times / times.sum()
    narrow = np.ptp(counts) < _MOST_NAMED_BARS
    bars = ax.bar(counts, shares, width=0.7 if narrow else 1.0, color=ACCENT)
    if narrow:
        ax.bar_label(bars, [f"{share:.1%}" if share >= 0.001 else "<0.1%" for share in shares], padding=2, color=INK)
        first = max(1, counts[0] - 2)
        ax.set_xlim(first - 0.6, max(counts[-1] + 2, first + 4) + 0.6)
        ax.set_ylim(0, 1.12 * shares.max())
    ax.xaxis.set_major_locator(MaxNLocator(18 if narrow else 10, integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=None if shares.max() < 0.1 else 0))
    label(ax, "number of clusters", "share of draws")
    return ax


def pilot(fit: Fit, ax: Axes | None = None) -> Axes:
    """The pilot's score for each number of clusters that it tried, with a ring on its choice."""
    tree = as_tree(fit)
    if "search" in tree.children and "pilot" not in tree.children:
        search = tree["search"].dataset
        counts, support = search["n_clusters"].values, search["support"].values
        return _over_clusters(ax, counts, support, _SCORES["support"], search.attrs["chosen"])
    if "pilot" not in tree.children or "score" not in tree["pilot"]:
        raise InputError("This fit had no pilot. For scores over a range of K, use rwf.select.")
    group = tree["pilot"].dataset
    name = f"{group.attrs.get('criterion', 'score')} (lower is better)"
    return _over_clusters(ax, group["clusters"].values, group["score"].values, name, group.attrs.get("chosen"))


def selection(scores: xr.Dataset, ax: Axes | None = None, *, score: str = "icl") -> Axes:
    """One of the scores that `rwf.select` returned, `loss`, `silhouette` or `icl`, with a ring on its choice.

    Under `mixture` the scores are `support`, which stands in for `icl`, and `agreement`.
    """
    if score == "icl" and isinstance(scores, xr.Dataset) and "icl" not in scores:
        score = "support"
    if score not in _SCORES:
        raise unknown("score", score, _SCORES)
    if not isinstance(scores, xr.Dataset) or score not in scores:
        raise InputError("There are no scores to plot. Give what rwf.select returned.")
    chosen = scores.attrs.get(f"best_by_{score}")
    return _over_clusters(ax, scores["clusters"].values, scores[score].values, _SCORES[score], chosen)


def trace(fit: Fit, ax: Axes | None = None, *, name: str = "objective") -> Axes:
    """A variable against the draw, with a line for each chain."""
    tree = as_tree(fit)
    held = [known for known, group in TRACES.items() if group in tree.children and known in tree[group]]
    if name not in held:
        raise unknown("trace", name, held)
    values = tree[TRACES[name]].dataset[name].values[:_MOST_CHAINS]
    ax, draws = axes_for(ax, (7.0, 2.4)), evenly_spaced(values.shape[1], _MOST_POINTS)
    for chain, color in enumerate(colors(len(values))):
        ax.plot(draws, values[chain, draws], color=color, linewidth=0.6, alpha=0.7, label=f"chain {chain}")
    if 1 < len(values) <= 8:
        for line in ax.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, handlelength=1).get_lines():
            line.set_linewidth(2)
    ax.margins(x=0)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=values.dtype.kind == "i", min_n_ticks=1))
    label(ax, "draw", name.replace("_", " "))
    return ax


def sizes_of_stream(summary: xr.Dataset, ax: Axes) -> None:
    places, step = np.arange(summary.sizes["cluster"]), 1 + summary.sizes["cluster"] // 25
    ax.bar(places, summary["size"].values)
    ax.set(xticks=places[::step], xticklabels=summary["cluster"].values[::step], xlabel="cluster", ylabel="rows")


def _over_clusters(ax: Axes | None, counts: Array, scores: Array, name: str, chosen: int | None) -> Axes:
    ax = axes_for(ax, (7.0, 2.8))
    ax.plot(counts, scores, color=ACCENT, marker="o", markersize=4, linewidth=1.2)
    if chosen is not None:
        ring = counts == chosen
        ax.plot(counts[ring], scores[ring], "o", markersize=11, fillstyle="none", mew=1.6, color=PALETTE[1])
    if counts.max() > 40 * counts.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.minorticks_off()
    else:
        ax.set_xlim(counts.min() - 0.6, counts.max() + 0.6)
        ax.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    ax.margins(y=0.1)
    label(ax, "number of clusters", name)
    return ax
