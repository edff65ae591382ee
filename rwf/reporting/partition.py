"""A partition's summary in words, tables and pictures."""

import math
from functools import cache, partial

import numpy as np
import xarray as xr

from rwf.engines.model import config_of
from rwf.errors import counted
from rwf.reporting import answer
from rwf.reporting.blocks import Block, Detail, Listing, Paragraph, Picture
from rwf.reporting.numbers import number, numbers, whole_percent
from rwf.summary.census import expected_errors
from rwf.summary.findings import Findings
from rwf.summary.levels import support_of

_MOST_CLUSTERS = {"brief": 12, "full": 50, "report": 500}
_MOST_CENTER_LINES = {"full": 60, "report": 200}
_BRIEF_COLUMNS, _ACROSS, _LEAST_CERTAIN = 5, 10, 10
_UNSURE = 0.25
_CRITERIA = {"vi": ("variation of information", " bits"), "binder": ("Binder loss", " of the pairs")}


def blocks(fit: xr.DataTree, summary: xr.Dataset, detail: Detail) -> list[Block]:
    several = summary.attrs["draws"] > 1
    opening = [*map(Paragraph, summary.attrs["notes"]), Paragraph(_headline(summary), "lead")]
    told = _without_embeddings(fit, summary)
    clusters: list[Block] = [_clusters(told, detail)]
    varied = several and (summary.sizes["n_clusters"] > 1 or "elsewhere" not in summary)
    count = [*_pilot(fit, detail), *_search(fit), *([_counts(summary)] if varied else [])] if detail != "report" else []
    if detail == "brief":
        return [*opening, *clusters, *count]
    doubt = [*_least_certain(summary), _ball(summary)] if several else []
    if detail == "full":
        plain = answer.clusters(Findings(fit, summary), _MOST_CLUSTERS[detail])
        clusters += [plain] if plain.items and "mean" in summary else []
        return [*opening, *clusters, *_centers(fit, told, detail), *count, *doubt]
    return [
        *opening,
        *clusters,
        *_centers(fit, told, detail),
        *_pictures(fit, summary),
        *_pilot(fit, detail),
        *doubt,
    ]


def _without_embeddings(fit: xr.DataTree, summary: xr.Dataset) -> xr.Dataset:
    table = Findings(fit, summary).ordinary if "mean" in summary else None
    return summary if table is None else summary.isel(column=summary.indexes["column"].isin(table.columns))


def _headline(summary: xr.Dataset) -> str:
    clusters = counted(summary.sizes["cluster"], "cluster")
    if summary.attrs["is_error_rate"]:
        wrong = whole_percent(float(expected_errors(summary).sum() / summary["size"].sum()))
        return f"The best partition has {clusters}. By the model, {wrong} of the rows are in the wrong one."
    if summary.attrs["draws"] == 1:
        return f"The partition has {clusters}. One draw says nothing of its uncertainty."
    unsure = int((summary["uncertainty"] > _UNSURE).sum())
    return (
        f"The best partition has {clusters}. Of {counted(summary.sizes['row'], 'row')}, {unsure:,} "
        f"{'goes' if unsure == 1 else 'go'} elsewhere in more than {_UNSURE:.0%} of the draws."
    )


def _clusters(summary: xr.Dataset, detail: Detail) -> Listing:
    sizes = summary["size"].values
    shown = summary.isel(cluster=slice(_MOST_CLUSTERS[detail]))
    columns = {
        "cluster": list(map(str, shown["cluster"].values)),
        **({"name": list(shown["name"].values)} if "name" in shown else {}),
        "rows": [f"{size:,}" for size in shown["size"].values],
    }
    if "weighted_share" in shown:
        columns["by weight"] = [f"{share:.1%}" for share in shown["weighted_share"].values]
    captions = []
    if summary.attrs["draws"] > 1:
        doubt = expected_errors(summary) / sizes.clip(1)
        columns["uncertainty"] = [f"{value:.3f}" for value in doubt[: shown.sizes["cluster"]]]
        columns["stability"] = [f"{value:.2f}" for value in shown["stability"].values]
        if detail != "brief":
            columns["matched"] = [f"{value:.0%}" for value in shown["matched"].values]
            captions.append(
                "Uncertainty is the mean over the cluster's rows, stability its mean Jaccard index with the most "
                "similar cluster of each draw, and matched the share of draws that have a cluster like it."
            )
    cells = list(columns.items())
    if detail != "brief":
        cells.append(("medoid row", list(map(str, shown["medoid"].values))))
    elif "mean" in shown:
        if (columns_in_all := shown.sizes["column"]) > _BRIEF_COLUMNS:
            captions.append(f"The means are shown in {_BRIEF_COLUMNS} of {columns_in_all:,} columns.")
        cells += [(str(name), _typical(shown, name)) for name in shown["column"].values[:_BRIEF_COLUMNS]]
    if rest := len(sizes) - shown.sizes["cluster"]:
        captions.append(
            f"And {counted(rest, 'smaller cluster')}, of {counted(int(sizes[-rest:].sum()), 'row')} in all."
        )
    header, values = zip(*cells, strict=True)
    return Listing("Clusters", header, list(zip(*values, strict=True)), " ".join(captions), cluster_column=0)


def _typical(summary: xr.Dataset, column: str) -> list[str]:
    """Each cluster's mean, or its commonest level."""
    if "level_share" not in summary or not (own := summary["category_column"].values == column).any():
        return numbers(summary["mean"].sel(column=column).values)
    levels, shares = summary["category_level"].values[own], np.nan_to_num(summary["level_share"].values[:, own])
    return [f"{levels[row.argmax()]} ({whole_percent(row.max())})" if row.any() else "" for row in shares]


def _centers(fit: xr.DataTree, summary: xr.Dataset, detail: Detail) -> list[Block]:
    if "mean" not in summary or not summary.sizes["column"]:
        return []
    center, low, high = (
        summary.get(name, summary["mean"] * np.nan).values for name in ("mean", "center_low", "center_high")
    )
    holds = (low <= center) & (center <= high)
    names, several, most = (
        summary["column"].values,
        summary.attrs["draws"] > 1 and holds.any(),
        _MOST_CENTER_LINES[detail],
    )

    typical = cache(partial(_typical, summary))

    @cache
    def spelled(column: int) -> list[str]:
        return numbers(np.concatenate([part[:, column] for part in (center, low, high)]))

    def cell(cluster: int, column: int) -> str:
        middle, lowest, highest = spelled(column)[cluster :: len(center)]
        if not middle:
            return typical(names[column])[cluster]
        return f"{middle} [{lowest}, {highest}]" if several and holds[cluster, column] else middle

    # The longer side runs down the page.
    if tall := len(center) > len(names):
        down, across = range(min(len(center), most)), range(min(len(names), 4 if detail == "full" else _ACROSS))
        header = ["cluster", *(str(names[column]) for column in across)]
        rows = [[str(cluster), *(cell(cluster, column) for column in across)] for cluster in down]
    else:
        down, across = range(min(len(names), most)), range(min(len(center), 4 if detail == "full" else _ACROSS))
        header = ["column", *(f"cluster {cluster}" for cluster in across)]
        rows = [[str(names[column]), *(cell(cluster, column) for cluster in across)] for column in down]
    captions = (
        [f"With {summary.attrs['level']:.0%} intervals of the model's centre, unless it lies too far from the mean."]
        if several
        else []
    )
    if several and "weights" not in config_of(fit).get("engine", {}):
        captions.append("They show doubt about which rows belong, and not the sampling error of a mean.")
    if (len(down), len(across)) != (center.shape if tall else center.T.shape):
        captions.append("`rwf summary --json` has the rest.")
    return [Listing("Means", header, rows, " ".join(captions), cluster_column=0 if tall else None)]


def _pilot(fit: xr.DataTree, detail: Detail) -> list[Block]:
    """A pilot that was given its K had nothing to choose."""
    if "pilot" not in fit.children or "score" not in fit["pilot"] or fit["pilot"]["score"].size < 2:
        return []
    pilot = fit["pilot"].dataset
    counts, scores = pilot["clusters"].values, pilot["score"].values
    chosen, rows = pilot.attrs.get("chosen", counts[np.nanargmin(scores)]), pilot.attrs.get("rows", math.inf)
    title = f"The pilot chose K = {chosen} ({pilot.attrs.get('criterion', 'score')}; lower is better)"
    captions = [f"It fitted a sample of {rows:,} rows."] if rows < fit["posterior"].sizes["row"] else []
    if chosen != (lowest := counts[np.nanargmin(scores)]):
        captions.append(
            f"The score at K = {lowest} is lower, but that fit only cuts a cluster up or joins distinct ones."
        )
    if detail == "report":
        from rwf import plot

        return [Picture(title, partial(plot.pilot, fit), " ".join(captions), (7.0, 2.8))]
    width, lines = min(_ACROSS, len(counts)), []
    for first in range(0, len(counts), width):
        for name, cells in (("K", list(map(str, counts))), ("score", numbers(scores))):
            lines.append([name, *(cells + [""] * width)[first : first + width]])
    return [Listing(title, lines[0], lines[1:], " ".join(captions))]


def _search(fit: xr.DataTree) -> list[Block]:
    if "search" not in fit.children or len(table := support_of(fit)) < 2:
        return []
    shown = table.iloc[:_ACROSS].sort_index()
    rows = [[name, *(f"{value:.2f}" for value in shown[name])] for name in shown]
    return [Listing("Support for each number of clusters (higher is better)", ["K", *map(str, shown.index)], rows)]


def _counts(summary: xr.Dataset) -> Listing:
    counts, shares = summary["n_clusters"].values, summary["n_clusters_share"].values
    shown = np.sort(np.argsort(-shares, kind="stable")[:_ACROSS])
    caption = f"The commonest values; K runs from {counts[0]:,} to {counts[-1]:,}." if len(shown) < len(counts) else ""
    row = ["share", *(f"{share:.1%}" if share >= 0.001 else "<0.1%" for share in shares[shown])]
    return Listing("Number of clusters in the draws", ["K", *map(str, counts[shown])], [row], caption)


def _least_certain(summary: xr.Dataset) -> list[Block]:
    uncertainty, labels, names = (summary[name].values for name in ("uncertainty", "labels", "row"))
    rows = []
    for row in np.argsort(-uncertainty, kind="stable")[: min(_LEAST_CERTAIN, np.count_nonzero(uncertainty))]:
        rival = ""
        if "membership" in summary:
            shares = np.where(summary["cluster"].values == labels[row], 0.0, summary["membership"].values[row])
            apart = uncertainty[row] - shares.sum()
            rival = (
                f"cluster {shares.argmax()} ({shares.max():.0%})" if shares.max() >= apart else f"none ({apart:.0%})"
            )
        rows.append([str(names[row]), str(labels[row]), f"{uncertainty[row]:.3f}", rival])
    caption = "Rows are counted from 0 in the input." if names.dtype.kind == "i" else ""
    title = "Least certain rows" + " of the sample" * ("sample_size" in summary)
    return [Listing(title, ["row", "cluster", "uncertainty", "or else in"], rows, caption, 1)] if rows else []


def _ball(summary: xr.Dataset) -> Listing:
    name, unit = _CRITERIA.get(summary.attrs["criterion"], _CRITERIA["vi"])
    parts = summary["bound"].values, summary["bound_clusters"].values, numbers(summary["bound_distance"].values)
    rows = [[str(bound), f"{count:,}", distance] for bound, count, distance in zip(*parts, strict=True)]
    caption = (
        f"The draws' {name} from the best partition is {number(float(summary['expected_loss']))}{unit} on average, and "
        f"at most {number(float(summary['ball_radius']))} inside the ball. Its bounds are the farthest draws in it: "
        "of all, of those with the fewest clusters, and of those with the most."
    )
    return Listing(f"{summary.attrs['level']:.0%} credible ball", ["bound", "clusters", "distance"], rows, caption)


def _pictures(fit: xr.DataTree, summary: xr.Dataset) -> list[Block]:
    """Where the model gives the memberships itself, the draws' pairs and their one K would add nothing."""
    if summary.attrs["draws"] == 1 or "elsewhere" in summary:
        return []
    from rwf import plot

    caption = "The share of draws that put two rows together, with the rows in order of cluster."
    pairs = Picture("Co-clustering", partial(plot.co_clustering, fit, summary=summary), caption, (6.2, 5.2))
    return [pairs, Picture("Number of clusters in the draws", partial(plot.n_clusters, fit), size=(7.0, 2.6))]
