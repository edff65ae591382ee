"""The summary of draws of a partition: for each row, for each cluster, and for the partition as a whole."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from rwf.errors import InputError
from rwf.numerics.partitions import cluster_means
from rwf.plugin import Array
from rwf.summary.alignment import Alignment, align
from rwf.summary.census import is_sampled, of_all_rows
from rwf.summary.geometry import Geometry
from rwf.summary.geometry.likelihood import MixtureGeometry
from rwf.summary.labels import by_falling_size, evenly_spaced, members
from rwf.summary.means import plain_tables, weights_of
from rwf.summary.partition.estimate import Estimate

_MOST_MEMBERSHIPS = 2**25
_GLANCE_LABELS = 2**25
_CENTER_CELLS = 2**24
_MEAN_CELLS = 2**27


def full_summary(estimate: Estimate) -> xr.Dataset:
    draws, labels = estimate.draws, estimate.labels
    medoids = estimate.geometry.medoids() if estimate.geometry else _surest_rows(estimate)
    own = _own_membership(estimate)
    counted = own is None and len(labels) * len(medoids) <= _MOST_MEMBERSHIPS
    alignment = align(draws, labels, np.arange(draws.draws), medoids, membership=counted, compiled=own is None)
    summary = _essentials(estimate, alignment, alignment.clusters)
    summary["medoid_uncertainty"] = ("row", alignment.medoid_uncertainty)
    summary["medoid"] = ("cluster", draws.row_names[medoids])
    if (membership := alignment.membership if own is None else own) is not None:
        summary["membership"] = (("row", "cluster"), membership)
    else:
        summary.attrs["notes"].append(f"Rows times clusters pass {_MOST_MEMBERSHIPS:,}, so `membership` is left out.")
    # A mixture of very many columns stores no centres, and they would cost too much to find again.
    if estimate.geometry and "center" in summary and (own is None or "centers" in draws.posterior):
        low, high = _center_intervals(estimate, estimate.geometry, alignment)
        summary["center_low"], summary["center_high"] = (("cluster", "column"), low), (("cluster", "column"), high)
    return summary.assign(_credible_ball(estimate, alignment))


def glance_summary(estimate: Estimate) -> xr.Dataset:
    """The same estimate, with only what the end of a run shows, from as many draws as are quickly read."""
    draws = estimate.draws
    picked = evenly_spaced(draws.draws, max(len(estimate.searched), _GLANCE_LABELS // draws.rows))
    alignment = align(draws, estimate.labels, picked, compiled=_own_membership(estimate) is None)
    return _essentials(estimate, alignment, draws.counts())


def _essentials(estimate: Estimate, alignment: Alignment, counts: Array) -> xr.Dataset:
    draws, geometry, sizes = estimate.draws, estimate.geometry, np.bincount(estimate.labels)
    seen, times = np.unique(counts, return_counts=True)
    notes = [estimate.stand_in] if estimate.stand_in else []
    if len(estimate.searched) < draws.draws:
        notes.append(
            f"The best partition was searched for on {len(estimate.searched):,} evenly spaced draws of {draws.draws:,}."
        )
    if len(alignment.matches) < draws.draws and _own_membership(estimate) is None:
        notes.append(f"The uncertainty here is from {len(alignment.matches):,} draws; `rwf summary` uses them all.")
    summary = xr.Dataset(
        {
            "labels": ("row", estimate.labels),
            "uncertainty": ("row", alignment.uncertainty),
            "size": ("cluster", sizes),
            "stability": ("cluster", alignment.stability),
            "matched": ("cluster", (alignment.matches >= 0).mean(axis=0)),
            "n_clusters_share": ("n_clusters", times / times.sum()),
            "expected_loss": alignment.distances[estimate.distance].mean(),
        },
        {"row": draws.row_names, "cluster": np.arange(len(sizes)), "n_clusters": seen},
        {
            "criterion": estimate.criterion,
            "level": estimate.level,
            "draws": draws.draws,
            "searched": len(estimate.searched),
            "is_error_rate": bool(geometry and not estimate.stand_in and geometry.is_error_rate(estimate.fit)),
            "notes": notes,
        },
    )
    if any(names := estimate.names):
        summary["name"] = ("cluster", np.array(names, object))
    if geometry and geometry.membership is not None and geometry.elsewhere is not None:
        belongs = geometry.membership[np.arange(draws.rows), estimate.labels] * (1 - geometry.elsewhere)
        summary["uncertainty"], summary["elsewhere"] = ("row", (1 - belongs).clip(0, 1)), ("row", geometry.elsewhere)
    if estimate.table and estimate.table.row_weights is not None:
        masses = np.bincount(estimate.labels, weights_of(estimate.table, estimate.labels))
        summary["weighted_share"] = ("cluster", masses / masses.sum())
    if geometry and estimate.table and geometry.centers is not None:
        summary.update(plain_tables(estimate.table, estimate.labels))
        summary["center"] = (("cluster", "column"), geometry.model.scaling.backward(geometry.centers))
    if is_sampled(estimate.fit):
        if not isinstance(geometry, MixtureGeometry):
            raise InputError("The plugins of this fit are not installed, and only they can speak of all its rows.")
        return of_all_rows(summary, estimate.fit, geometry.order)
    return summary


def _own_membership(estimate: Estimate) -> Array | None:
    return estimate.geometry.membership if estimate.geometry else None


def _surest_rows(estimate: Estimate) -> Array:
    """With no data to measure, the row that leaves a cluster least often represents it."""
    uncertainty = align(estimate.draws, estimate.labels, estimate.searched).uncertainty
    return np.array([rows[np.argmin(uncertainty[rows])] for rows in members(estimate.labels)])


def _center_intervals(estimate: Estimate, geometry: Geometry, alignment: Alignment) -> Array:
    """Over the draws in which a cluster is matched: of their stored centres, or else of their blocks' means."""
    draws, model = estimate.draws, geometry.model
    widest = max(alignment.matches.shape[1], draws.posterior.sizes.get("cluster", alignment.clusters.max()))
    most = max(100, _CENTER_CELLS // (widest * model.x.shape[1]))
    centers: Any
    if "centers" in draws.posterior:
        picked = evenly_spaced(draws.draws, most)
        centers = draws.read("centers", picked)
    else:
        picked, x = (
            evenly_spaced(draws.draws, min(most, max(100, _MEAN_CELLS // model.x.size))),
            np.asfortranarray(model.x),
        )
        each = (draw.astype(np.intp) for batch in draws.batches(picked) for draw in batch)
        centers = (model.scaling.backward(cluster_means(x, draw, model.weights)) for draw in each)
    matches = alignment.matches[picked]
    aligned = np.array([draw[match] for draw, match in zip(centers, matches, strict=True)])
    tail = (1 - estimate.level) / 2
    ends = np.full((2, *aligned.shape[1:]), np.nan)
    for cluster in np.flatnonzero((matches >= 0).any(axis=0)):
        with warnings.catch_warnings(action="ignore"):  # a block of no weight has no mean
            values = aligned[matches[:, cluster] >= 0, cluster]
            ends[:, cluster] = (np.nanquantile if np.isnan(values).any() else np.quantile)(
                values, [tail, 1 - tail], axis=0
            )
    return ends


def _credible_ball(estimate: Estimate, alignment: Alignment) -> dict[str, Any]:
    """Wade and Ghahramani (2018). Each bound is the farthest draw: of all, of the coarsest, and of the finest."""
    distances, counts = alignment.distances[estimate.distance], alignment.clusters
    radius = np.sort(distances)[max(0, math.ceil(estimate.level * len(distances) - 1e-9) - 1)]
    inside = distances <= radius * (1 + 1e-9)
    among = {
        "horizontal": inside,
        "upper": inside & (counts == counts[inside].min()),
        "lower": inside & (counts == counts[inside].max()),
    }
    bounds = [int(np.argmax(np.where(allowed, distances, -1))) for allowed in among.values()]
    labels = [by_falling_size(estimate.draws.read("labels", np.array([draw]))[0]) for draw in bounds]
    return {
        "ball_radius": radius,
        "bound": ("bound", np.array(list(among), dtype=object)),
        "bound_labels": (("bound", "row"), np.array(labels)),
        "bound_distance": ("bound", distances[bounds]),
        "bound_clusters": ("bound", counts[bounds]),
    }
