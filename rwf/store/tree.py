"""The parts of a fit that are not draws, and the way from a fit back to its table."""

import hashlib
import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from rwf.data.table import Table
from rwf.errors import InputError
from rwf.store.schema import ALL_ROWS, FORMAT_VERSION, RAGGED, SAMPLED_FORMAT_VERSION

_CELL_AXES = {"data": ("row", "column"), "data_values": "cell", "data_indices": "cell", "data_indptr": "row_edge"}
_LATER_FIELDS = (
    *("levels", "ordered", "descriptions", "dtypes", "index_names", "index_dtypes", "notes", "hints"),
    *("missing_values", "not_missing", "scales", "guessed_codes", "blocks"),
)
"""Fields of a table that the first stores lack."""


@dataclass(frozen=True)
class Header:
    """All that is known before the first draw."""

    table: Table
    settings: Mapping[str, Mapping[str, Any]]
    """Every section's settings as resolved, in the values that JSON knows."""
    further_groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    forms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The sampler's `dimensions`."""
    meaning: str = ""
    """What the spread of the draws means."""

    @property
    def shape(self) -> tuple[int, int]:
        """Chains and draws."""
        return self.settings["run"]["chains"] or 1, self.settings["run"]["draws"]

    def attributes(self) -> dict[str, Any]:
        return {
            "format_version": SAMPLED_FORMAT_VERSION if ALL_ROWS in self.further_groups else FORMAT_VERSION,
            "config": json.dumps(self.settings),
            "versions": versions(),
            "data_hash": data_hash(self.table),
            "notes": [*self.table.notes, *self.notes],
            "meaning": self.meaning,
        }

    def groups(self) -> dict[str, xr.Dataset]:
        return {**table_groups(self.table), **self.further_groups}


def versions() -> str:
    """For the root's attribute of that name."""
    libraries = {name: sys.modules[name].__version__ for name in ("numpy", "numba") if name in sys.modules}
    return json.dumps({"rwf": version("rwf"), **libraries})


def data_hash(table: Table) -> str:
    digest = hashlib.sha256(json.dumps([table.columns, table.values.shape]).encode())
    if table.levels:
        digest.update(json.dumps([sorted(table.levels.items()), sorted(table.ordered)]).encode())
    parts = list(_cells(table.values).values())
    if np.isnan(parts[0].min(initial=0)):  # NaN has many bit patterns
        parts[0] = np.where(np.isnan(parts[0]), np.nan, parts[0])
    for part in (*parts, table.target, table.row_weights, table.kept):
        digest.update(b"none" if part is None else np.ascontiguousarray(part).data)
    return digest.hexdigest()


def _cells(values: Any) -> dict[str, Any]:
    """The variables of `observed_data` that hold the numbers: an array, or the three of a sparse matrix by rows."""
    if isinstance(values, np.ndarray):
        return {"data": values}
    places = {"data_indices": np.asarray(values.indices, np.int32), "data_indptr": values.indptr.astype(np.int64)}
    return {"data_values": values.data} | places


def values_of(observed: xr.Dataset) -> Any:
    """`Table.values`, from the group `observed_data`."""
    if "data" in observed:
        return np.ascontiguousarray(observed["data"].values)
    from scipy.sparse import csr_array

    cells, columns, starts = (observed[name].values for name in ("data_values", "data_indices", "data_indptr"))
    starts = starts.astype(np.int32 if len(cells) < 2**31 else np.int64)  # or scipy would widen a copy of the columns
    return csr_array((cells, columns, starts), shape=(observed.sizes["row"], observed.sizes["column"]))


def coordinates(table: Table, sizes: Mapping[Any, int]) -> dict[str, Any]:
    """For the dimensions in `sizes`. A row without a name goes by its place in the input, counted from 0."""
    found: dict[str, Any] = {
        name: np.arange(size) for name, size in sizes.items() if name in ("chain", "draw", *RAGGED)
    }
    found |= {name: _text(table.columns) for name in ("column", "other_column") if name in sizes}
    if "level" in sizes:
        found["level"] = _text(f"{name}={level}" for name in table.columns for level in table.levels.get(name, ()))
    if "row" in sizes:
        found["row"] = np.flatnonzero(table.kept) if table.row_names is None else table.row_names[table.kept]
    return found


def table_groups(table: Table) -> dict[str, xr.Dataset]:
    """`observed_data`, and `input` with what an export needs besides."""
    observed: dict[str, Any] = {name: (_CELL_AXES[name], part) for name, part in _cells(table.values).items()}
    observed |= {
        name: ("row", part) for name in ("target", "row_weights") if (part := getattr(table, name)) is not None
    }
    rest: dict[str, Any] = {"kept": ("input_row", table.kept)}
    if len(table.dropped_values):
        rest["dropped_values"] = (("dropped_row", "column"), table.dropped_values)
    if table.row_names is not None:
        rest["names"] = ("input_row", table.row_names)
    if table.index_levels is not None:
        rest["index_levels"] = (("index_level", "input_row"), table.index_levels)
    if table.aside:
        rest["aside"] = (("aside_column", "input_row"), np.stack(list(table.aside.values())))
        rest["aside_column"] = ("aside_column", _text(table.aside))
    layout: dict[str, Any] = {
        "columns": table.input_columns,
        "names_header": table.row_names_header,
        "indicators": table.indicators,
    }
    layout |= {name: getattr(table, name) for name in _LATER_FIELDS}
    return {
        "observed_data": xr.Dataset(observed, coordinates(table, {"row": 0, "column": 0})),
        "input": xr.Dataset(rest, attrs={"layout": json.dumps(layout)}),
    }


def table_of(fit: xr.DataTree) -> Table:
    """The inverse of `table_groups`."""
    if "observed_data" not in fit.children:
        raise InputError("These draws come with no data. Give it to rwf.from_labels as well.")
    observed, rest = fit.children["observed_data"].dataset, fit.children["input"].dataset
    layout, columns = json.loads(rest.attrs["layout"]), tuple(map(str, observed["column"].values))

    def optional(group: Any, name: str, dtype: type) -> Any:
        return np.asarray(group[name].values, dtype=dtype) if name in group else None

    dropped, aside = optional(rest, "dropped_values", float), optional(rest, "aside", object)
    return Table(
        values=values_of(observed),
        columns=columns,
        kept=rest["kept"].values,
        dropped_values=np.empty((0, len(columns))) if dropped is None else dropped,
        input_columns=tuple(layout["columns"]),
        aside={} if aside is None else dict(zip(map(str, rest["aside_column"].values), aside, strict=True)),
        row_names=optional(rest, "names", object),
        row_names_header=layout["names_header"],
        target=optional(observed, "target", float),
        row_weights=optional(observed, "row_weights", float),
        indicators={name: tuple(levels) for name, levels in layout["indicators"].items()},
        levels={name: tuple(levels) for name, levels in layout.get("levels", {}).items()},
        blocks=tuple(layout.get("blocks", ())),
        ordered=tuple(layout.get("ordered", ())),
        descriptions=layout.get("descriptions", {}),
        dtypes=layout.get("dtypes", {}),
        index_names=tuple(layout.get("index_names", ())),
        index_dtypes=tuple(layout.get("index_dtypes", ())),
        notes=tuple(layout.get("notes", ())),
        hints=tuple(layout.get("hints", ())),
        missing_values=tuple(layout.get("missing_values", ())),
        not_missing=tuple(layout.get("not_missing", ())),
        scales={name: (low, high) for name, (low, high) in layout.get("scales", {}).items()},
        guessed_codes={name: tuple(codes) for name, codes in layout.get("guessed_codes", {}).items()},
        index_levels=optional(rest, "index_levels", object),
    )


def _text(names: Any) -> Any:
    return np.array(list(names), dtype=object)
