"""The names and numbers that a fit keeps for its clusters.

Each is tied to some of its cluster's rows, so it stays right when more draws or another criterion change the sizes.
"""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from rwf.numerics.partitions import matching
from rwf.plugin import Array
from rwf.store.schema import NAMING
from rwf.summary.labels import evenly_spaced, members

_ANCHORS = 31
"""The rows kept of each cluster. Its name goes to the cluster that has most of them."""


def with_names(fit: xr.DataTree, labels: Array, names: Sequence[str]) -> xr.DataTree:
    """A copy, whose clusters are numbered as in `labels`."""
    anchors = [rows[evenly_spaced(len(rows), _ANCHORS)].tolist() for rows in members(labels)]
    return annotated(fit, NAMING, json.dumps({"names": list(names), "rows": len(labels), "anchors": anchors}))


def annotated(fit: xr.DataTree, key: str, value: object) -> xr.DataTree:
    copy = fit.copy()
    copy.attrs, copy.encoding = fit.attrs | {key: value}, fit.encoding
    return copy


def stored_names(fit: xr.DataTree, labels: Array) -> list[str]:
    """One for each cluster; "" if it has none."""
    names = json.loads(fit.attrs[NAMING])["names"] if NAMING in fit.attrs else []
    return [names[number] if number >= 0 else "" for number in _stored_numbers(fit, labels)]


def kept_numbers(fit: xr.DataTree, labels: Array) -> Array:
    """For each cluster of `labels`, the number that it goes by."""
    return without_gaps(_stored_numbers(fit, labels))


def without_gaps(wanted: Array) -> Array:
    """Each cluster gets the number it wants if there are that many. The others, and those of −1, take those left."""
    numbers, others = wanted.copy(), (wanted < 0) | (wanted >= len(wanted))
    numbers[others] = np.setdiff1d(np.arange(len(wanted)), wanted)
    return numbers


def _stored_numbers(fit: xr.DataTree, labels: Array) -> Array:
    numbers = np.full(int(labels.max()) + 1, -1)
    if NAMING in fit.attrs and (stored := json.loads(fit.attrs[NAMING]))["rows"] == len(labels):
        shares = np.array([np.bincount(labels[rows], minlength=len(numbers)) / len(rows) for rows in stored["anchors"]])
        for number, cluster in zip(*matching(shares), strict=True):
            numbers[cluster] = number if shares[number, cluster] > 0.5 else -1
    return numbers
