"""Arrays, data frames and their kin. No library is imported to recognise an object: it came with its library."""

import json
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rwf.data.blocks import as_block, holds_lists
from rwf.data.matrices import Matrix, has_long_integers
from rwf.data.raw import RawColumn, RawTable, Texts, composed, texts
from rwf.data.settings import DataSettings
from rwf.data.spelling import spell_stored
from rwf.errors import InputError, listed, unknown
from rwf.limits import require_cells

NUMERIC_KINDS = "biuf"


def read_object(source: Any, settings: DataSettings) -> RawTable | Matrix:
    """A `Matrix` where there is nothing but numbers."""
    if isinstance(source, RawTable | Matrix):
        return source
    if _is_a(source, "anndata", "AnnData"):
        group = choose_layer(settings.layer, source.X is not None, source.layers, source.obsm)
        values = getattr(source, group)[settings.layer] if group else source.X[:] if source.isbacked else source.X
        return annotated_matrix(values, source.obs, source.var, group, settings)
    if _is_a(source, "scipy.sparse", "sparray") or _is_a(source, "scipy.sparse", "spmatrix"):
        if source.ndim == 2 and source.dtype.kind in NUMERIC_KINDS and 0 not in source.shape:
            return Matrix(source)
        _check_shape(source.shape)
        source = source.toarray()
    is_array_like = isinstance(source, np.ndarray | list | tuple) and not _is_list_of_records(source)
    if not is_array_like and (frame := pandas_frame(source)) is not None:
        return read_frame(frame, settings)
    array = _as_array(source)
    if array.dtype.names:
        return read_frame(pandas_frame({name: _unmasked(array[name].ravel()) for name in array.dtype.names}), settings)
    array = _unmasked(array)
    if array.dtype.kind in NUMERIC_KINDS:
        return Matrix(array)
    return RawTable(_read_columns([("", column) for column in array.T], settings), len(array), named=False, bare=True)


def choose_layer(layer: str | None, has_x: bool, layers: Iterable[str], obsm: Iterable[str]) -> str | None:
    """The part of an AnnData that holds `layer`; None for X."""
    groups = dict.fromkeys(obsm, "obsm") | {name: "layers" for name in layers if name is not None}
    if layer in groups:
        return groups[layer]
    if layer not in (None, "X"):
        raise unknown("layer", layer, groups)
    if not has_x:
        raise InputError(f"The AnnData has no X. Choose among {listed(groups) or 'layers'} with --set data.layer=NAME.")
    return None


def annotated_matrix(values: Any, obs: Any, var: Any, group: str | None, settings: DataSettings) -> Matrix:
    """From the parts of an AnnData. An embedding's columns are numbered after its key."""
    numbered = [f"{settings.layer}_{at + 1}" for at in range(values.shape[1])]
    names = getattr(values, "columns", numbered) if group == "obsm" else var.index
    matrix = read_object(values.to_numpy() if hasattr(values, "columns") else values, settings)
    if not isinstance(matrix, Matrix):
        raise InputError("This part of the AnnData holds more than numbers. Choose another with --set data.layer=NAME.")
    annotations = read_frame(obs, settings).columns if obs.shape[1] else []
    return Matrix(matrix.values, _spell(names), _spell(obs.index), str(obs.index.name or ""), annotations)


def in_row_order(values: Any, source: Any, name: str) -> Any:
    """A pandas series goes with a pandas table by its index, as it would in pandas. Anything else goes by position."""
    indexed = _is_a(source, "pandas", "DataFrame") or _is_a(source, "pandas", "Series")
    if not (indexed and _is_a(values, "pandas", "Series")) or values.index.equals(source.index):
        return values
    if values.index.is_unique and source.index.isin(values.index).all():
        return values.reindex(source.index)
    raise InputError(
        f"The index of {name} is not the table's. Align them, or give {name}.to_numpy() to go by position."
    )


def is_polars_frame(source: object) -> bool:
    return _is_a(source, "polars", "DataFrame")


def is_lazy_frame(source: object) -> bool:
    return _is_a(source, "polars", "LazyFrame") or _is_a(source, "dask.dataframe", "DataFrame")


def _is_a(source: object, module: str, name: str) -> bool:
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def _is_list_of_records(source: object) -> bool:
    return isinstance(source, list) and bool(source) and all(isinstance(row, Mapping) for row in source)


def _as_array(source: Any) -> NDArray[Any]:
    try:
        array: NDArray[Any] = source if np.ma.isMaskedArray(source) else np.asarray(source)
        if array.dtype.kind == "U" and not isinstance(source, np.ndarray):
            array = np.asarray(source, dtype=object)  # Or numbers beside text would become text.
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"The data is not a table ({error}). Give rows that all have the same length.") from None
    if array.ndim == 0:
        raise InputError(f"The data must be a path, an array or a data frame, not {type(source).__name__}.")
    _check_shape(array.shape)
    return array[:, None] if array.ndim == 1 else array


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (1, 2):
        raise InputError(f"The data has shape {shape}. Reshape it to two dimensions: rows by columns.")
    if 0 in shape:
        raise InputError(f"The data is empty: its shape is {shape}. Give at least one row and one column.")
    require_cells(shape[0], shape[1] if len(shape) == 2 else 1)


def _unmasked(array: Any) -> NDArray[Any]:
    if np.ma.is_masked(array):
        fits = array.dtype.kind in NUMERIC_KINDS and not has_long_integers(array.compressed())
        array = array.astype(np.float64 if fits else object).filled(np.nan)
    return np.asarray(array)


def pandas_frame(source: Any) -> Any:
    """A pandas frame for anything with named columns; None for a plain array-like."""
    if is_lazy_frame(source):
        return pandas_frame(source.collect() if _is_a(source, "polars", "LazyFrame") else source.compute())
    if _is_a(source, "xarray", "DataArray"):
        _check_shape(source.shape)
        frame = pandas_frame(source.to_pandas())
        return frame if source.dims[0] in source.coords else frame.rename_axis(index=None)
    if _is_a(source, "pandas", "DataFrame"):
        return source
    if _is_a(source, "pandas", "Series"):
        return source.to_frame()
    try:
        if _is_a(source, "xarray", "Dataset"):
            return source.to_dataframe()
        if _is_a(source, "pyarrow", "Table") or _is_a(source, "pyarrow", "RecordBatch"):
            return source.to_pandas(types_mapper=_nullable_integers(source).get)
        if is_polars_frame(source):
            return source.to_pandas(types_mapper=_nullable_integers(source.to_arrow()).get)
        if hasattr(source, "to_pandas"):
            return pandas_frame(source.to_pandas())
        if hasattr(source, "__arrow_c_stream__"):
            import pyarrow as pa

            return pandas_frame(pa.table(source))
        if isinstance(source, Mapping | list):
            import pandas as pd

            frame = pd.DataFrame(source)
            if long := [name for name, cells in frame.select_dtypes("float64").items() if cells.abs().max() >= 2**53]:
                frame[long] = pd.DataFrame(source, dtype=object)[long]  # Whole numbers beside None were rounded.
            return frame
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"The data is not a table ({error}). Give columns that all have the same length.") from None
    return None


def _nullable_integers(table: Any) -> dict[Any, Any]:
    """For each Arrow type of whole numbers that has a null, the pandas type that keeps every digit."""
    import pandas as pd
    import pyarrow as pa

    kinds = {column.type for column in table.columns if pa.types.is_integer(column.type) and column.null_count}
    return {kind: pd.api.types.pandas_dtype(str(kind).replace("u", "U").replace("int", "Int")) for kind in kinds}


def read_frame(frame: Any, settings: DataSettings, delimiter: str | None = None) -> RawTable:
    """`delimiter` is that of the text which the frame is a copy of."""
    _check_shape(frame.shape)
    named = list(frame.columns) != list(range(frame.shape[1]))
    series = [(_label(name) if named else "", column) for name, column in frame.items()]
    raw = RawTable(_read_columns(series, settings, delimiter), len(frame), named, bare=not named)
    for column, dtype in zip(raw.columns, frame.dtypes, strict=True):
        column.dtype = "object" if column.kind == "list" else str(dtype)
    index = frame.index
    if index.name is not None or index.dtype.kind not in "iu" or not np.array_equal(index, np.arange(len(frame))):
        raw.index = [
            RawColumn("" if level.name is None else str(level.name), partial(_spell, level), dtype=str(level.dtype))
            for level in map(index.get_level_values, range(index.nlevels))
        ]
        raw.row_names = texts([_label(name) for name in index]) if index.nlevels > 1 else raw.index[0].text
        raw.row_names_header = " ".join(str(name) for name in index.names if name is not None)
    return raw


def _label(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _read_columns(
    series: list[tuple[str, Any]], settings: DataSettings, delimiter: str | None = None
) -> list[RawColumn]:
    """From NumPy arrays or pandas series."""
    typed = [_typed_column(name, values) for name, values in series]
    if all(typed):
        return [column for column in typed if column]
    from rwf.data.numbers import Cells, read_numbers

    pending = [
        column or Cells(name, _spell_mixed(values), settings)
        for column, (name, values) in zip(typed, series, strict=True)
    ]
    return read_numbers(pending, settings, delimiter)


def _typed_column(name: str, values: Any) -> RawColumn | None:
    """None where the type does not say whether the cells are numbers."""
    kind = values.dtype.kind
    if kind == "c":
        raise InputError("The data has complex numbers. Give their real and imaginary parts as separate columns.")
    if kind in "mM":
        return RawColumn(name, partial(_spell, values), kind="duration" if kind == "m" else "date")
    if values.dtype.name == "category":
        order = tuple(map(composed, _spell(values.dtype.categories))) if values.dtype.ordered else ()
        return RawColumn(name, partial(_spell, values), order=order)
    if holds_lists(values):
        return as_block(name, values) or RawColumn(name, partial(_spell, values), kind="list")
    if kind not in NUMERIC_KINDS:
        return _boxed_numbers(name, values) if values.dtype == object else None
    if isinstance(values.dtype, np.dtype):
        return RawColumn.of_numbers(name, np.asarray(values))
    numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
    return RawColumn(name, partial(_spell, values), numbers, kind="boolean" if kind == "b" else "")


def _boxed_numbers(name: str, values: Any) -> RawColumn | None:
    """Python's own numbers are taken as they are: as text, 1.234 would be open to doubt."""
    import pandas as pd

    inferred = pd.api.types.infer_dtype(values)
    if inferred not in ("floating", "integer", "mixed-integer-float", "decimal", "boolean"):
        return None
    numbers = pd.Series(values).to_numpy(dtype=np.float64, na_value=np.nan)
    return RawColumn(name, partial(_spell, values), numbers, kind="boolean" if inferred == "boolean" else "")


def _spell(values: Any) -> Texts:
    import pandas as pd

    series = pd.Series(values)
    if series.dtype.name == "category" or pd.api.types.infer_dtype(series) in ("string", "boolean"):
        codes, distinct = pd.factorize(series)  # Each different cell is spelled once.
        return texts([*map(_spell_cell, distinct), ""]).take(np.asarray(codes))
    cells = series.astype(str) if series.dtype.kind in "mM" else series
    return texts(["" if absent else _spell_cell(cell) for cell, absent in zip(cells, series.isna(), strict=True)])


def _spell_mixed(values: Any) -> list[str]:
    """Text, among which there may be numbers that are not text."""
    spelled = list(_spell(values))
    if values.dtype != object:
        return spelled
    return [
        spell_stored(cell) if text and isinstance(cell, float) and cell % 1 else text
        for cell, text in zip(values, spelled, strict=True)
    ]


def _spell_cell(cell: object) -> str:
    if isinstance(cell, list | np.ndarray):
        cell = json.dumps(cell.tolist() if isinstance(cell, np.ndarray) else cell, ensure_ascii=False, default=str)
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell).encode(errors="replace").decode()
