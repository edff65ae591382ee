"""A summary of features in words and tables."""

import math
from functools import partial

import numpy as np
import xarray as xr

from rwf.errors import counted
from rwf.plugin import Array
from rwf.reporting.blocks import Block, Detail, Listing, Paragraph, Picture
from rwf.reporting.numbers import number

_MOST_FEATURES = {"brief": 12, "full": 50, "report": 512}
_MEAN_LINES, _MEAN_FEATURES = {"full": 20, "report": 40}, {"full": 5, "report": 12}
_LARGEST_EFFECTS, _MOST_COUNTS, _MOST_LINES = 3, 9, 10
_UNSURE, _SMALLEST_SIDE = 0.25, 6
_SCALED = "Red adds and blue subtracts. Each feature is scaled by its own largest value."


def blocks(fit: xr.DataTree, summary: xr.Dataset, detail: Detail) -> list[Block]:
    headline = Paragraph(_headline(summary), "lead")
    counts = [_counts(summary)] if summary.attrs["draws"] > 1 else []
    if not summary.sizes["feature"]:
        return [headline, *_pilot(fit), *counts]
    features = _features(summary, detail)
    if detail == "brief":
        return [headline, features, *_pilot(fit), *counts]
    tables = [_combinations(summary), _means(summary, detail), *_pilot(fit), *counts, *_least_certain(summary)]
    if detail == "full":
        return [headline, features, *tables]
    return [headline, features, *_pictures(summary), *tables]


def _headline(summary: xr.Dataset) -> str:
    rows, count = summary.sizes["row"], summary.sizes["feature"]
    if not count:
        return "The best allocation has no features: none saves as much as it costs, so every row is fitted by 0."
    found = f"The best allocation has {counted(count, 'feature')}."
    if summary["size"].values[0] == rows:
        found += " Feature 0 is the base, which every row has."
    if summary.attrs["draws"] == 1:
        return f"{found} One draw says nothing of its uncertainty."
    unsure = int((summary["uncertainty"] > _UNSURE).sum())
    return (
        f"{found} Of {counted(rows, 'row')}, {unsure:,} {'has' if unsure == 1 else 'have'} more than a "
        f"{_UNSURE:.0%} chance of gaining or losing one of them."
    )


def _features(summary: xr.Dataset, detail: Detail) -> Listing:
    shown, names = summary.isel(feature=slice(_MOST_FEATURES[detail])), summary["column"].values
    columns = {
        "feature": list(map(str, shown["feature"].values)),
        "rows": [f"{size:,}" for size in shown["size"].values],
    }
    captions = []
    if summary.attrs["draws"] > 1:
        unsure = (abs(shown["features"] - shown["probability"]) > _UNSURE).sum("row")
        columns["in doubt"] = [f"{count:,}" for count in unsure.values]
        columns["matched"] = [f"{share:.0%}" for share in shown["matched"].values]
        if detail != "brief":
            captions.append(
                f"In doubt are the rows with more than a {_UNSURE:.0%} chance of gaining or losing the feature. "
                "Matched is the share of draws that have a feature like it."
            )
    columns["adds most to"] = [
        ", ".join(f"{names[column]} {mean[column]:+.3g}" for column in _largest(np.abs(mean), _LARGEST_EFFECTS))
        for mean in shown["feature_mean"].values
    ]
    if rest := summary.sizes["feature"] - shown.sizes["feature"]:
        captions.append(f"And {counted(rest, 'rarer feature')}.")
    return Listing("Features", list(columns), list(zip(*columns.values(), strict=True)), " ".join(captions))


def _combinations(summary: xr.Dataset) -> Listing:
    packed = np.ascontiguousarray(np.packbits(has := summary["features"].values, axis=1))
    _, firsts, sizes = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True)
    rows = [[_named(has[firsts[place]]), f"{sizes[place]:,}"] for place in _largest(sizes, _MOST_LINES)]
    caption = f"The commonest of {len(sizes):,}." if len(rows) < len(sizes) else ""
    return Listing("Combinations", ["features", "rows"], rows, caption)


def _means(summary: xr.Dataset, detail: Detail) -> Listing:
    mean, low, high = (summary[f"feature_mean{end}"].values for end in ("", "_low", "_high"))
    names, several = summary["column"].values, summary.attrs["draws"] > 1
    features = range(min(len(mean), _MEAN_FEATURES[detail]))
    # Each feature but the base in turn names the column that it changes most.
    varying = mean[summary["size"].values < summary.sizes["row"]][: len(features)]
    ranks = np.argsort(np.argsort(-np.abs(varying if len(varying) else mean), axis=1), axis=1).min(axis=0)
    columns = np.sort(_largest(-ranks, _MEAN_LINES[detail]))

    def cells(column: int) -> list[str]:
        """To the decimals that three digits of the column's largest effect need, so that noise reads as near 0."""
        largest = np.abs(mean[:, column]).max()
        spell = f"{{:z,.{max(0, 2 - int(np.floor(np.log10(largest))))}f}}".format if 1e-4 < largest < 1e9 else number
        ends = ([spell(values[feature, column]) for values in (mean, low, high)] for feature in features)
        return [f"{middle} [{start}, {end}]" if several else middle for middle, start, end in ends]

    rows = [[str(names[column]), *cells(column)] for column in columns]
    captions = ["What each feature adds to a row."]
    if several:
        captions.append(f"Medians and {summary.attrs['level']:.0%} intervals over the draws that match the feature.")
    if (len(features), len(columns)) != mean.shape:
        captions.append("These are the largest effects of the commonest features; `rwf summary --json` has the rest.")
    return Listing("Feature means", ["column", *(f"feature {k}" for k in features)], rows, " ".join(captions))


def _pilot(fit: xr.DataTree) -> list[Block]:
    if "pilot" not in fit.children:
        return []
    counts, scores = (fit["pilot"].dataset[name].values for name in ("n_features", "score"))
    shown = np.sort(_largest(-np.abs(counts - fit["pilot"].attrs["chosen"]), _MOST_COUNTS))
    row = ["score", *map(number, scores[shown])]
    return [Listing("The pilot's description length (lower is better)", ["K", *map(str, counts[shown])], [row])]


def _counts(summary: xr.Dataset) -> Listing:
    counts, shares = summary["n_features"].values, summary["n_features_share"].values
    shown = np.sort(_largest(shares, _MOST_COUNTS))
    caption = f"The commonest values; K runs from {counts[0]:,} to {counts[-1]:,}." if len(shown) < len(counts) else ""
    row = ["share", *(f"{share:.1%}" for share in shares[shown])]
    return Listing("Number of features in the draws", ["K", *map(str, counts[shown])], [row], caption)


def _least_certain(summary: xr.Dataset) -> list[Block]:
    uncertainty, has, chances, names = (
        summary[key].values for key in ("uncertainty", "features", "probability", "row")
    )
    rows = []
    for row in _largest(uncertainty, min(_MOST_LINES, int(np.count_nonzero(uncertainty)))):
        feature = np.abs(has[row] - chances[row]).argmax()
        change = f"{'lacks' if has[row, feature] else 'has'} feature {feature}"
        rows.append([str(names[row]), _named(has[row]), f"{uncertainty[row]:.3f}", change])
    caption = "Rows are counted from 0 in the input." if names.dtype.kind == "i" else ""
    return [Listing("Least certain rows", ["row", "features", "uncertainty", "or else"], rows, caption)] if rows else []


def _pictures(summary: xr.Dataset) -> list[Picture]:
    from rwf.plot.features import MOST_FEATURES, TILES_ACROSS, counts, means, memberships, tiles

    shown, columns = summary.isel(feature=slice(MOST_FEATURES)), summary.sizes["column"]
    count, side = shown.sizes["feature"], math.isqrt(columns)
    rest = f" These are the {count} commonest features." * (count < summary.sizes["feature"])
    height = 1.2 + 0.25 * count
    drawn = [Picture("What each feature adds", partial(means, shown), _SCALED + rest, (7.0, height + 0.4))]
    if side * side == columns and side >= _SMALLEST_SIDE:
        caption = f"In case the columns are pixels: the same values, {side} to a line."
        size = (7.0, math.ceil(count / TILES_ACROSS) * (0.3 + 7.0 / max(4, min(count, TILES_ACROSS))))
        drawn.append(Picture("The features as pictures", partial(tiles, shown, side), caption, size))
    caption = "Each row's probability of each feature, with the rows in order of their features."
    drawn.append(Picture("Which rows have them", partial(memberships, shown), caption + rest, (7.0, height)))
    if summary.sizes["n_features"] > 1:
        drawn.append(Picture("Number of features", partial(counts, summary), size=(7.0, 2.4)))
    return drawn


def _largest(values: Array, most: int) -> Array:
    return np.argsort(-values, kind="stable")[:most]


def _named(has: Array) -> str:
    return "{" + ", ".join(map(str, np.flatnonzero(has))) + "}"
