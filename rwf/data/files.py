"""A file's format, told by its content rather than its name, and the reader for it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rwf.data.content import Content, as_utf8, fetch, head, stream
from rwf.data.raw import RawTable
from rwf.data.settings import DataSettings
from rwf.errors import InputError
from rwf.limits import require_cells

_MARKUP = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\{\s*"|\[\s*\{|\[\s*\[\s*[-0-9"]|<\?xml|<!doctype|<html)', re.IGNORECASE)
_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x89HDF": "an HDF5 file",
    b"%PDF-": "a PDF document",
    b"\x80": "a pickle, which could run code",
    b"$FL2": "an SPSS file",
    b"$FL3": "an SPSS file",
    b"<stata_d": "a Stata file",
    b"RDX3\n": "an R workspace",
    b"X\n\0\0\0": "an R object",
    b"ARROW1": "a Feather file",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
}


def read_file(path: str, settings: DataSettings, matrix: bool) -> Any:
    """A `RawTable`, or the array or data frame that a binary file holds."""
    try:
        content = fetch(path)
        start = head(content, 8)
        if start.startswith(b"\x93NUMPY"):
            with _explained(path, "a .npy file of numbers (pickled objects are never loaded)"):
                return _read_npy(content)
        if start.startswith(b"PAR1\x15") or (start.startswith(b"PAR1") and path.lower().endswith(".parquet")):
            with _explained(path, "Parquet"):
                return _read_parquet(content)
        if start.startswith(b"PK\x03\x04"):
            from rwf.data.workbook import read_workbook

            with _explained(path, "an xlsx workbook"):
                return read_workbook(content, settings, matrix)
        for magic, kind in _UNREAD_FORMATS.items():
            if start.startswith(magic) and (len(magic) > 1 or start[1:2] in b"\2\3\4\5"):
                raise InputError(f"{path} is {kind}. Save the table as CSV, xlsx or Parquet.")
        return _read_text(content, settings, matrix)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check the path and its permissions."
        ) from None


@contextmanager
def _explained(path: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:  # These libraries raise a dozen types for a damaged file.
        raise InputError(f"Cannot read {path} as {kind}: {error}. Save the table again.") from error


def _read_npy(content: Content) -> Any:
    if isinstance(content, Path):
        return np.load(content, mmap_mode="r", allow_pickle=False)  # Mapped, so that its size is checked first.
    return np.load(stream(content), allow_pickle=False)


def _read_parquet(content: Content) -> Any:
    import pyarrow as pa
    from pyarrow import parquet

    with pa.OSFile(str(content)) if isinstance(content, Path) else pa.BufferReader(content) as source:
        file = parquet.ParquetFile(source)
        require_cells(file.metadata.num_rows, file.metadata.num_columns)
        return file.read()


def _read_text(content: Content, settings: DataSettings, matrix: bool) -> RawTable:
    from rwf.data.arff import is_arff, read_arff
    from rwf.data.delimited import lines_of, read_delimited

    notes: list[str] = []
    content = as_utf8(content, settings.encoding, notes)
    if _MARKUP.match(head(content, 64)):
        raise InputError("The file holds JSON, XML or a web page, not a table. Save the table as CSV, xlsx or Parquet.")
    if is_arff(lines_of(content)):
        raw = read_arff(lines_of(content), settings)
    else:
        raw = read_delimited(content, settings, matrix)
    raw.notes[:0] = notes
    return raw
