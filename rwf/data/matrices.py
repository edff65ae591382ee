"""A matrix of numbers, dense or sparse, as a table without taking it apart into columns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rwf.data.assembly import checked_weights, told
from rwf.data.raw import RawColumn, RawTable, Texts, texts
from rwf.data.selection import Selection
from rwf.data.settings import DataSettings
from rwf.data.table import Table
from rwf.limits import require_cells, require_memory
from rwf.plugin import Needs

MOST_CELLS_MADE_DENSE = 10_000_000
"""80 MB. Up to this size a sparse matrix is read as its CSV would be."""


def has_long_integers(values: Any) -> bool:
    """Whether a double would round some of them."""
    return bool(values.dtype.kind in "iu" and max(int(values.max(initial=0)), -int(values.min(initial=0))) > 2**53)


@dataclass
class Matrix:
    values: Any
    """Two-dimensional: a NumPy array or a SciPy sparse one."""
    names: Texts | None = None
    row_names: Texts | None = None
    row_names_header: str = ""
    annotations: list[RawColumn] = field(default_factory=list)
    """What is known of each row besides, such as AnnData's `obs`."""

    def transposed(self) -> "Matrix":
        return Matrix(self.values.T, self.row_names, self.names)

    def as_raw(self) -> RawTable:
        values = self._dense()
        return self._with([RawColumn.of_numbers(name, values[:, at]) for at, name in enumerate(self._names())])

    def headings(self) -> RawTable:
        """With columns that have their names, but no cells."""
        return self._with([RawColumn(name, lambda: texts([])) for name in self._names()])

    def as_table(self, settings: DataSettings, needs: Needs, row_weights: Any = None) -> Table | None:
        """In one copy and one check. None if a column or a row needs attention, as `as_raw` lets it have."""
        recoded = settings.missing_values or settings.missing_codes
        if recoded or settings.target is not None or (needs.categories and self.values.dtype == bool):
            return None
        if not (stays_sparse := self.stays_sparse(needs)):
            require_cells(*self.values.shape)
        if not self._is_sparse and has_long_integers(self.values):
            return None
        selection = Selection(raw := self.headings(), settings)
        headings = [column for column in raw.columns if not column.is_annotation]
        places, find = {column: at for at, column in enumerate(headings)}, selection.find
        roles = [find(name) for name in (settings.row_names, settings.row_weights) if name]
        excluded = {find(name) for name in settings.exclude or () if name != self.row_names_header}
        asked = dict.fromkeys(map(find, settings.columns)) if settings.columns else headings
        used = [column for column in asked if column not in excluded]
        if not used or any(column in places for column in roles) or any(column not in places for column in used):
            return None
        if not stays_sparse and len(used) < len(headings):
            return None  # The columns that are left out go to the export.
        values: Any = self._sparse_counts() if stays_sparse else np.array(self._dense(), dtype=np.float64, order="C")
        if values is None or not (stays_sparse or np.isfinite(values).all()):
            return None
        if used != headings:
            values = values[:, [places[column] for column in used]]
            values = values.sorted_indices() if stays_sparse else np.ascontiguousarray(values)
        if settings.row_weights:
            row_weights = selection.numbers_of(find(settings.row_weights))
        selection.name_rows([], guess_numeric=False)
        names, kept = tuple(column.name for column in used), np.ones(raw.rows, dtype=bool)
        aside = {column.name: column.text for column in raw.columns if column not in places}
        return Table(
            values,
            names,
            kept,
            np.empty((0, len(names))),
            (*aside, *names),
            aside,
            raw.row_names,
            raw.row_names_header,
            row_weights=checked_weights(row_weights, kept),
            dtypes={column.name: column.dtype for column in raw.columns if column.dtype},
            notes=told(raw.notes),
        )

    def stays_sparse(self, needs: Needs) -> bool:
        rows, columns = self.values.shape
        return needs.sparse and self._is_sparse and rows * columns > MOST_CELLS_MADE_DENSE

    @property
    def _is_sparse(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    def _names(self) -> list[str]:
        return [""] * self.values.shape[1] if self.names is None else list(self.names)

    def _with(self, columns: list[RawColumn]) -> RawTable:
        annotations = [replace(column, is_annotation=True) for column in self.annotations]
        named, rows = self.names is not None, self.values.shape[0]
        return RawTable([*columns, *annotations], rows, named, self.row_names, self.row_names_header, bare=True)

    def _dense(self) -> Any:
        require_cells(*self.values.shape)
        return self.values.toarray() if self._is_sparse else self.values

    def _sparse_counts(self) -> Any:
        """A CSR copy with sorted indices and no duplicates or stored zeros; None unless finite and not negative."""
        from scipy import sparse

        rows, columns = self.values.shape
        size = 24 * self.values.nnz + 8 * rows  # A value and an index each, and as much while converting.
        require_memory(size, f"A sparse table of {rows:,} rows and {columns:,} columns", "Use a sample of the rows.")
        given = sparse.csr_array(self.values)
        parts = given.data.astype(np.float64), given.indices.copy(), given.indptr.copy()
        values = sparse.csr_array(parts, shape=given.shape)
        values.sum_duplicates()
        values.eliminate_zeros()
        return values if values.nnz and 0 < values.data.min() <= values.data.max() < np.inf else None
