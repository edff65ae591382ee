"""Pictures of a regression. Each draws on the axes that it is given, or on those of a new figure, and returns them."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from rwf.engines.model import config_of
from rwf.errors import InputError
from rwf.plot.palette import ACCENT, QUIET, RULE
from rwf.plot.style import axes_for
from rwf.plot.text import percent, shortened
from rwf.store.fits import Fit, as_tree
from rwf.summary.regression.estimates import ESTIMATES, ranking, spreads_of, summarize

MOST_LINES = 40
CURVE_SIZE = (7.0, 2.8)
_LONGEST_NAME = 32
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def forest_size(lines: int) -> tuple[float, float]:
    return 7.0, 1.0 + 0.24 * lines


def forest(fit: Fit, ax: Axes | None = None, *, summary: xr.Dataset | None = None) -> Axes:
    """The most selected columns' medians and intervals, for one standard deviation of each column."""
    tree = as_tree(fit)
    if "posterior" not in tree.children or "coefficients" not in tree["posterior"]:
        raise InputError("A forest plot shows a regression. Give a fit of --method lasso.")
    summary = summarize(tree) if summary is None else summary
    order = ranking(tree, summary)[:MOST_LINES]
    median, lower, upper = (summary[name].values[order] * spreads_of(tree)[order] for name in ESTIMATES)
    shares, places = summary["selection_probability"].values[order], range(len(order))
    colours = [to_rgba(ACCENT, 0.3 + 0.7 * share) for share in shares]
    ax = axes_for(ax, forest_size(len(order)))
    ax.axvline(0, color=QUIET, linewidth=0.8)
    ax.hlines(places, lower, upper, colors=colours, linewidth=2.2)
    ax.scatter(median, places, s=28, c=colours, linewidths=0, zorder=3)
    ax.set_yticks(places, [shortened(name, _LONGEST_NAME) for name in summary["column"].values[order]], **_AS_TEXT)
    ax.set_ylim(len(order) - 0.5, -0.5)
    ax.grid(axis="y", color=RULE, linewidth=0.4)
    ax.set_axisbelow(True)
    target = shortened(config_of(tree)["data"]["target"], _LONGEST_NAME)
    ax.set_xlabel(f"change in {target} for one standard deviation of the column", **_AS_TEXT)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    if summary.attrs["draws"] > 1:
        margin = ax.secondary_yaxis("right")
        margin.set_yticks(places, [percent(share) for share in shares])
        margin.tick_params(length=0, labelcolor=QUIET)
        margin.spines["right"].set_visible(False)
        ax.annotate("selected", (1, 1), (4, 2), "axes fraction", "offset points", color=QUIET)
    return ax


def cross_validation(fit: Fit, ax: Axes | None = None) -> Axes:
    """The held-out error at each penalty that was tried."""
    tree = as_tree(fit)
    if "cross_validation" not in tree.children or "error" not in tree["cross_validation"]:
        raise InputError("No penalty was cross-validated in this fit. Run --method lasso without prior.penalty.")
    curve, ax = tree.children["cross_validation"].dataset, axes_for(ax, CURVE_SIZE)
    ax.plot(curve["penalty"].values, curve["error"].values, color=ACCENT)
    ax.axvline(config_of(tree)["prior"]["penalty"], color=QUIET, linewidth=1, linestyle="--")
    ax.set(xscale="log", xlabel="penalty", ylabel="held-out error")
    return ax
