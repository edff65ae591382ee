"""What may stand for a fit: its tree, its store, the folder of `rwf cluster`, or a `Clustering`."""

import os
from typing import Protocol, TypeAlias

import xarray as xr

from rwf.errors import InputError
from rwf.store.files import normalized

FOLDER_STORE = "fit.zarr"
"""The store in a folder that `rwf cluster` wrote."""


class HasFit(Protocol):
    fit: xr.DataTree


Fit: TypeAlias = xr.DataTree | HasFit | str | os.PathLike[str]


def as_tree(fit: Fit) -> xr.DataTree:
    if isinstance(fit, str | os.PathLike):
        from rwf.store.reader import open  # it imports Zarr

        inside = os.path.join(normalized(fit), FOLDER_STORE)
        return open(inside if os.path.isdir(inside) else fit)
    if isinstance(tree := fit if isinstance(fit, xr.DataTree) else getattr(fit, "fit", None), xr.DataTree):
        return tree
    raise InputError(
        f"A fit is what rwf.run or rwf.cluster returned, or the path of its store, not a {type(fit).__name__}. "
        "For an array of labels, use rwf.from_labels."
    )
