"""The parts of a Parquet file or folder, and their rows in batches."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from rwf.data.notes import quoted, shortened
from rwf.data.raw import RawColumn, RawTable, name_columns, texts
from rwf.errors import InputError, listed

_PART_ROWS = 2**20
"""A longer file is several parts if its row groups allow, so that several workers can share it."""
_BATCH_ROWS, _BATCH_CELLS = 2**16, 2**21
_ENDINGS = (".parquet", ".parq", ".pq")
_TABLE_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}
"""Such a folder also holds the files of rows that were deleted or replaced."""


class Part(NamedTuple):
    path: str
    row_groups: range
    first: int
    """The place of its first row in the table."""
    rows: int
    keys: dict[str, Any]
    """The cells that its folders' names give all its rows."""
    stamp: tuple[int, int]


class _File(NamedTuple):
    path: str
    schema: pa.Schema
    group_rows: list[int]
    cells: int
    keys: dict[str, Any]


@dataclass(frozen=True)
class Parts:
    parts: tuple[Part, ...]
    schema: pa.Schema
    names: tuple[str, ...]
    """Of its columns, as the reader calls them."""
    width: int
    """The cells of a row, with those in its lists."""
    fingerprint: str
    """It changes with the rows."""
    delimiter: str | None = None
    """If the parts are a copy of delimited text."""
    named: bool = True
    notes: tuple[str, ...] = ()

    @classmethod
    def at(cls, place: Path, merge: Callable[[Any, Any], Any] | None = None) -> Self:
        """In the order in which pyarrow and pandas read them. `merge` gives the type for two files' types."""
        found, keys = _discovered(place.absolute())
        files = [_described(path, own) for path, own in found]
        files = [file for file in files if sum(file.group_rows)]
        if not files:
            raise InputError(f"{place} has no rows of data. Check the path.")
        schema = _common_schema(files, merge or _common_type)
        for key in (key for key in keys if key.name not in schema.names):
            schema = schema.append(key)
        parts: list[Part] = []
        for file in files:
            ends, first = np.cumsum([0, *file.group_rows]), parts[-1].first + parts[-1].rows if parts else 0
            starts = np.unique(ends[:-1] // _PART_ROWS, return_index=True)[1].tolist()
            for start, end in pairwise([*starts, len(file.group_rows)]):
                if rows := int(ends[end] - ends[start]):
                    span = range(start, end)
                    parts.append(Part(file.path, span, first + int(ends[start]), rows, file.keys, stamp_of(file.path)))
        width = round(sum(file.cells for file in files) / sum(part.rows for part in parts))
        fingerprint = hashlib.sha256(repr(parts).encode()).hexdigest()
        return cls(tuple(parts), schema, distinct_names(schema.names), max(width, len(schema)), fingerprint)

    @property
    def rows(self) -> int:
        return self.parts[-1].first + self.parts[-1].rows

    @property
    def index_names(self) -> list[str]:
        """The columns that were a data frame's index."""
        index = (self.schema.pandas_metadata or {}).get("index_columns", ())
        return [name for name, field in zip(self.names, self.schema, strict=True) if field.name in index]

    def batches(self, number: int, wanted: Sequence[str] | None = None) -> Iterator[tuple[int, pa.Table]]:
        """Of one part: each batch's first row in the table, and its `wanted` columns under their `names`."""
        part, size = self.parts[number], max(1, min(_BATCH_ROWS, _BATCH_CELLS // self.width))
        fields = {name: own for name, own in zip(self.names, self.schema, strict=True) if name in (wanted or [name])}
        first = part.first
        with _naming(part.path), _opened(part.path) as file:
            if stamp_of(part.path) != part.stamp:
                raise InputError(f"{part.path} changed while the table was read. Run again once it is written.")
            stored = [own.name for own in fields.values() if own.name in file.schema_arrow.names]
            for batch in file.iter_batches(size, list(part.row_groups), stored, use_threads=False):
                cells = {
                    name: batch[own.name].cast(own.type)
                    if own.name in stored
                    else pa.repeat(pa.scalar(part.keys.get(own.name), own.type), len(batch))
                    for name, own in fields.items()
                }
                yield first, pa.table(cells)
                first += len(batch)
            if first != part.first + part.rows:
                raise pa.ArrowInvalid("it has not as many rows as it says")

    def every_batch(self) -> Iterator[pa.Table]:
        return (cells for number in range(len(self.parts)) for _, cells in self.batches(number))

    def whole(self) -> pa.Table:
        """As one file of all the rows would be read."""
        table = pa.concat_tables(self.every_batch()).rename_columns(self.schema.names)
        return table.replace_schema_metadata(self.schema.metadata)


def holds_parquet(folder: Path) -> bool:
    """By its files' names, or by the content of the first, since Hive gives them no ending."""
    files = (path for path in folder.rglob("*") if not path.name.startswith((".", "_")) and path.is_file())
    return any(path.suffix in _ENDINGS or (not at and is_parquet(path)) for at, path in enumerate(files))


def is_parquet(file: Path) -> bool:
    with file.open("rb") as stream:
        start = stream.read(5)
    return start[:4] == b"PAR1" and not start[4:].isalnum()


def stamp_of(path: str | Path) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


def distinct_names(names: Sequence[str]) -> tuple[str, ...]:
    name_columns(raw := RawTable([RawColumn(name, lambda: texts([])) for name in names], 0, True))
    return tuple(column.name for column in raw.columns)


def _discovered(place: Path) -> tuple[list[tuple[str, dict[str, Any]]], pa.Schema]:
    """Each file with its hive keys, and the keys' types."""
    if not place.is_dir():
        return [(str(place), {})], pa.schema([])
    from pyarrow import dataset, fs

    for log, kind in _TABLE_LOGS.items():
        if (place / log).exists():
            raise InputError(f"{place} is a {kind} table, whose files hold old rows too. Export it as plain Parquet.")
    with _naming(str(place)):
        options = dataset.FileSystemFactoryOptions(str(place), dataset.HivePartitioning.discover())
        everything = fs.FileSelector(str(place), recursive=True)
        factory = dataset.FileSystemDatasetFactory(
            fs.LocalFileSystem(), everything, dataset.ParquetFileFormat(), options
        )
        keys = factory.inspect(fragments=0)
        fragments = factory.finish(keys).get_fragments()
        return [(own.path, dataset.get_partition_keys(own.partition_expression)) for own in fragments], keys


def _described(path: str, keys: dict[str, Any]) -> _File:
    with _naming(path), _opened(path) as file:
        groups = [file.metadata.row_group(number) for number in range(file.metadata.num_row_groups)]
        rows = [group.num_rows for group in groups]
        longest = groups[int(np.argmax(rows))] if any(rows) else None
        values = sum(longest.column(at).num_values for at in range(longest.num_columns)) if longest else 0
        if repeated := [name for name, count in Counter(file.schema_arrow.names).items() if count > 1]:
            raise InputError(f"{path} has several columns called {quoted(repeated[0])}. Give each a name of its own.")
        return _File(path, file.schema_arrow, rows, values * sum(rows) // max([1, *rows]), keys)


def _common_schema(files: list[_File], merge: Callable[[Any, Any], Any]) -> pa.Schema:
    """The odd one out is named against the commonest."""
    kinds = [frozenset((field.name, field.type) for field in file.schema) for file in files]
    usual = files[kinds.index(Counter(kinds).most_common(1)[0][0])]
    types = {field.name: field.type for field in usual.schema}
    for file in files:
        names = file.schema.names
        differences = {"lacks": [name for name in types if name not in names], "also has": set(names) - set(types)}
        if told := [f"{verb} {listed(map(quoted, sorted(own)), most=6)}" for verb, own in differences.items() if own]:
            raise InputError(
                f"{file.path} has other columns than {usual.path}: it {' and '.join(told)}. "
                "Give all parts the same columns, or move that one out of the folder."
            )
        for field in (field for field in file.schema if field.type != types[field.name]):
            try:
                types[field.name] = merge(types[field.name], field.type)
            except pa.ArrowException:
                raise InputError(
                    f"In {file.path}, column {quoted(field.name)} is of type {field.type}, but in other parts it is "
                    f"{types[field.name]}. Save all parts with the same types."
                ) from None
    return pa.schema(types.items(), usual.schema.metadata)


def _common_type(*types: Any) -> Any:
    plain = (own.value_type if pa.types.is_dictionary(own) else own for own in types)
    return pa.unify_schemas([pa.schema({"": own}) for own in plain], promote_options="permissive").field(0).type


def _opened(path: str) -> parquet.ParquetFile:
    """Pages are read as they are wanted, since one row group may be the whole table."""
    return parquet.ParquetFile(path, buffer_size=2**16, pre_buffer=False, page_checksum_verification=True)


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(
            f"There is no file {path}. Put it back; under --scheduler, every worker must see it."
        ) from None
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot read {path} as Parquet: {shortened(' '.join(str(error).split()), 300).rstrip('.')}. "
            "Save it again, or take it out of the table."
        ) from None
