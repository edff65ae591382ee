"""A file's format, told by its content rather than its name, and the reader for it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from rwf.data.content import as_utf8, fetch, head
from rwf.data.notes import Doubt, shortened
from rwf.data.raw import RawTable
from rwf.data.settings import DataSettings
from rwf.errors import InputError
from rwf.plugin import Needs

SIGNATURE_BYTES = 4096
_SAVE = "Save the table as CSV, xlsx or Parquet."


class Format(NamedTuple):
    name: str
    signature: bytes
    """A pattern for its first bytes."""
    reader: str | None = None
    """`module.function` in this package, imported when needed. None for a format that is only named in an error."""


BINARY = (
    Format("a .npy file of numbers (pickled objects are never loaded)", rb"\x93NUMPY", "arrays.read_npy"),
    Format("Parquet", rb"PAR1[^ -~\s]", "arrays.read_parquet"),
    Format("Matrix Market", rb"(?i:%%MatrixMarket)", "arrays.read_matrix_market"),
    Format("AnnData (.h5ad)", rb"\x89HDF", "annotated.read_h5ad"),
    Format("a workbook", rb"PK\x03\x04", "workbook.read_workbook"),
    Format("an .xls workbook without a password", rb"\xd0\xcf\x11\xe0", "workbook.read_workbook"),
    Format("an SPSS file", rb"\$FL[23]", "labelled.read_spss"),
    Format("a Stata file", rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01", "labelled.read_stata"),
    Format("a SAS file", rb"\0{12}\xc2\xea\x81\x60", "labelled.read_sas"),
    Format("a SAS transport file", rb"HEADER RECORD\*{7}LIB", "labelled.read_sas_transport"),
    Format("a PDF document", rb"%PDF-"),
    Format("a pickle, which could run code", rb"\x80[\x02-\x05]"),
    Format("an R workspace or object", rb"RDX3\n|X\n\0\0\0"),
    Format("a Feather file", rb"ARROW1"),
    Format("compressed with Zstandard", rb"\x28\xb5\x2f\xfd"),
)
TEXT = (
    Format(
        "JSON", rb'\s*(?:(?:```|//|#)[^\n]*\n\s*){0,20}(?:\{\s*"|\[\s*\{|\[\s*\[\s*[-0-9"])', "json_records.read_json"
    ),
    Format("JSON Lines", rb'\s*\[ *(?:[-0-9"]|null|true|false|NaN)[^\n]*\]\s*\n\s*\[', "json_records.read_json"),
    Format("ARFF", rb"(?:\s*%[^\r\n]*[\r\n])*\s*(?i:@relation)", "arff.read_arff"),
    Format("XML or a web page", rb"\s*(?i:<\?xml|<!doctype|<html)"),
)
"""These are matched once the text is UTF-8. Any other text is delimited."""
_DELIMITED = Format("text", b"", "delimited.read_delimited")


def format_of(start: bytes, formats: tuple[Format, ...]) -> Format | None:
    start = start.removeprefix(b"\xef\xbb\xbf")
    return next((kind for kind in formats if re.match(kind.signature, start)), None)


def read_file(path: str, settings: DataSettings, needs: Needs) -> Any:
    """A `RawTable`, a `Matrix`, or anything else that `read_object` takes."""
    notes: list[str] = []
    try:
        if path and (folder := Path(path).expanduser()).is_dir():
            return import_module(f"{__name__}.arrays").read_folder(folder)
        content = fetch(path)
        if (kind := format_of(head(content, SIGNATURE_BYTES), BINARY)) is None:
            content = as_utf8(content, settings.encoding, notes)
            kind = format_of(head(content, 2**18), TEXT) or _DELIMITED  # ARFF's opening comments can be long.
        if kind.reader is None:
            raise InputError(f"{path} is {kind.name}. {_SAVE}")
        if settings.range and not kind.reader.startswith(("workbook", "delimited")):
            raise InputError(f"data.range applies to a sheet or to delimited text, not to {kind.name}. Leave it out.")
        module, function = kind.reader.split(".")
        with _explained(path, kind):
            loaded = getattr(import_module(f"{__name__}.{module}"), function)(content, settings, needs)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check the path and its permissions."
        ) from None
    if isinstance(loaded, RawTable):
        notes += loaded.notes
        loaded.notes = [note for note in notes if not isinstance(note, Doubt)]
        loaded.hints += [note for note in notes if isinstance(note, Doubt)]
    return loaded


@contextmanager
def _explained(path: str, kind: Format) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f'Reading {path} as {kind.name} needs the package {error.name}. Install it: pip install "rwf[formats]"'
        ) from None
    except Exception as error:  # These libraries raise a dozen types for a damaged file.
        if isinstance(error, InputError | MemoryError | ImportError) or kind is _DELIMITED:
            raise
        raise InputError(
            f"Cannot read {path} as {kind.name}: {shortened(str(error), 300)}. Save the table again."
        ) from error
