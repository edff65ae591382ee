"""`rwf.co_clustering`: for each pair of rows, the share of the draws that put them together."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rwf.errors import InputError, RwfWarning, unknown
from rwf.limits import readable_bytes, require_memory
from rwf.plugin import Array
from rwf.store.files import local_path
from rwf.store.fits import Fit
from rwf.summary.answers import as_warned_tree
from rwf.summary.census import is_sampled, sample_notice
from rwf.summary.files import checked_output
from rwf.summary.labels import Labels
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu import togetherness

_CHUNK = 2048
_DIMENSIONS = ("row", "other_row")
_Blocks = Callable[[slice, slice], Array]
"""Any block of the matrix."""


def co_clustering(
    fit: Fit, rows: Any = None, others: Any = None, *, out: str | os.PathLike[str] | None = None, device: str = "cpu"
) -> xr.DataArray:
    """(row, other_row), for all rows or for `rows` against `others`, which by default are the same.

    Rows are chosen by name, or by a mask, a slice or positions over the fit's rows. With `out`, the matrix is
    written there as Zarr, a block at a time, and is returned unread.
    """
    if device not in (devices := {"cpu": _on_cpu, "cuda": _on_cuda}):
        raise unknown("device", device, devices)
    labels = Labels(tree := as_warned_tree(fit))
    if is_sampled(tree):
        warnings.warn(f"{sample_notice(tree)} These pairs are of that sample.", RwfWarning, stacklevel=2)
    down = _positions(rows, labels)
    across = down if others is None else _positions(others, labels)
    names = {"row": labels.row_names[down], "other_row": labels.row_names[across]}
    what = f"The co-clustering of {len(down):,} by {len(across):,} rows"
    if out is None:
        size = (8 if device == "cpu" else 16) * len(down) * len(across)
        require_memory(size, what, "Choose some `rows`, or give `out` to write it to Zarr.")
        shares = devices[device](labels, down, across)(slice(None), slice(None))
        return xr.DataArray(shares, names, _DIMENSIONS, "co_clustering")
    path = _new_store(out, what, 4 * len(down) * len(across))
    from rwf.store.saving import save_matrix

    return save_matrix(path, "co_clustering", names, devices[device](labels, down, across), _CHUNK)


def _on_cpu(labels: Labels, down: Array, across: Array) -> _Blocks:
    first, second = row_bits(labels, down, across)
    return lambda rows, others: together(first[:, :, rows], second[:, :, others], labels.draws)


def _on_cuda(labels: Labels, down: Array, across: Array) -> _Blocks:
    from rwf.summary.pairs_on_device import together_counts

    wanted, places = np.unique(np.concatenate([down, across]), return_inverse=True)
    require_memory(8 * labels.draws * len(wanted), "Holding the rows' labels", "Choose fewer `rows`.")
    held = np.concatenate([batch.view(np.int32).take(wanted, axis=1) for batch in labels.batches()])
    first, second = np.split(places, [len(down)])
    return lambda rows, others: np.asarray(together_counts(held, first[rows], second[others])) / labels.draws


def row_bits(labels: Labels, down: Array, across: Array, picked: Array | None = None) -> tuple[Array, Array]:
    """The labels of two sets of rows as bits (word, plane, row), from one pass over the draws or those `picked`."""
    wanted = down if across is down else np.concatenate([down, across])
    whole = np.array_equal(wanted, np.arange(labels.rows))
    draws = labels.draws if picked is None else len(picked)
    bits, first = np.zeros((-(-draws // 64), 0, len(wanted)), np.uint64), 0
    for batch in labels.batches(picked):
        chosen = batch if whole else np.take(batch, wanted, axis=1)
        planes = max(2, int(chosen.max()).bit_length())
        if (planes := planes + planes % 2) > bits.shape[1]:  # even, so that few kernels are ever compiled
            require_memory(8 * len(bits) * planes * len(wanted), "Holding the rows' labels", "Choose fewer `rows`.")
            bits = np.pad(bits, ((0, 0), (0, planes - bits.shape[1]), (0, 0)))
        compile_kernel(togetherness.slice_bits)(chosen, first, bits)
        first += len(batch)
    return (bits, bits) if across is down else (bits[:, :, : len(down)], bits[:, :, len(down) :])


def together(down: Array, across: Array, draws: int) -> Array:
    shares = np.empty((down.shape[2], across.shape[2]))
    kernel = compile_kernel(togetherness.share_together, planes=down.shape[1])
    across, scratch = np.ascontiguousarray(across), np.empty(togetherness.TILE, np.uint64)
    for first in range(0, len(shares), _CHUNK):  # Ctrl-C is heard between blocks
        block = slice(first, first + _CHUNK)
        kernel(np.ascontiguousarray(down[:, :, block]), across, draws, scratch, shares[block])
    return shares


def _positions(rows: Any, labels: Labels) -> Array:
    everyone = np.arange(labels.rows)
    if rows is None:
        return everyone
    wanted = everyone[rows] if isinstance(rows, slice) else np.atleast_1d(rows)
    if wanted.ndim != 1 or not wanted.size:
        raise InputError("No list of rows is chosen. Give their names, a mask, a slice or their positions.")
    if wanted.dtype.kind in "OUT":
        places: dict[str, list[int]] = {}
        for place, name in enumerate(labels.row_names):
            places.setdefault(str(name), []).append(place)
        if absent := [name for name in map(str, wanted) if name not in places]:
            raise InputError(f"The fit has no row named {absent[0]!r}. Its rows are in fit['posterior']['row'].")
        return np.array([place for name in wanted for place in places[str(name)]])
    try:
        chosen: Array = everyone[wanted]
    except IndexError:
        raise InputError(
            f"The fit has {labels.rows:,} rows. Give whole positions below that, or a mask of that length."
        ) from None
    return _positions(chosen, labels) if not len(chosen) else chosen


def _new_store(out: str | os.PathLike[str], what: str, size: int) -> Path:
    import psutil

    if local_path(out).exists():
        raise InputError(f"{out} exists already. Remove it, or give `out` another name.")
    path = checked_output(out)
    if size > (free := psutil.disk_usage(str(path.parent)).free):
        raise InputError(
            f"{what} takes up to {readable_bytes(size)} of disk, and {readable_bytes(free)} is free. "
            "Choose some `rows`."
        )
    return path
