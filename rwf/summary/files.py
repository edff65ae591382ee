"""Output files. None replaces an input or lands in a store, none is left half written, and text stays text."""

import csv
import math
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from rwf.errors import InputError
from rwf.store.files import local_path

if TYPE_CHECKING:
    import pandas as pd

FORMULA = r"[\s]*[=+\-@]|[\t\r]"
SIGNED_NUMBER = r"[-+]?[\d.,]*(?:[eE][-+]?\d+)?%?"
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
TABLE_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".parquet")
SHEET_ROWS, SHEET_COLUMNS = 1_048_575, 16_384


def checked_output(out: str | os.PathLike[str], *inputs: Any) -> Path:
    """Refuse a place that cannot or must not be written, before the work is done."""
    path = local_path(out)
    if path.is_dir():
        raise InputError(f"{out} is a folder. Give --out the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Make it, or give --out another place.")
    if store := next((folder for folder in path.resolve().parents if (folder / "zarr.json").exists()), None):
        raise InputError(f"{out} is inside the store {store}. Give --out a place outside it.")
    for source in inputs:
        if isinstance(source, str | os.PathLike) and path.exists() and os.path.exists(source) and path.samefile(source):
            raise InputError(f"{out} is an input, and would be lost. Give --out another name.")
    return path


def checked_picture(out: str, *inputs: Any) -> Path:
    if Path(out).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--out is a picture, so {out} must end in .png, .svg or .pdf. For the numbers, use --json.")
    return checked_output(out, *inputs)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that takes the place of `path` once it is whole. A pipe or a device is written to directly."""
    direct = path.exists() and not path.is_file()
    target = path if direct else path.resolve()
    draft = target if direct else target.with_name(f".{uuid.uuid4().hex[:8]}.{target.name}")
    try:
        yield draft
        if not direct:
            draft.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Give --out another place.") from None
    finally:
        if not direct:
            draft.unlink(missing_ok=True)


def write_table(frame: "pd.DataFrame", path: Path) -> None:
    """As Parquet, a workbook, or text with tabs or commas, by the file's ending."""
    name = path.name.lower()
    with replacing(path) as draft:
        if name.endswith(".parquet"):
            frame.to_parquet(draft, index=False)
        elif name.endswith(".xlsx"):
            _write_workbook(frame, draft)
        else:
            write_text(frame, draft, "\t" if name.removesuffix(".gz").endswith(".tsv") else ",")


def write_text(frame: "pd.DataFrame", to: Path | TextIO, delimiter: str = ",") -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    import pandas as pd

    safe, quoting = frame.copy(deep=False), csv.QUOTE_MINIMAL
    safe.columns = _defused(pd.Series(frame.columns, dtype="string"))
    texts = [pd.Series(safe.columns)]
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            codes, distinct = pd.factorize(frame.iloc[:, place])
            texts.append(_defused(pd.Series(distinct).astype("string")))
            safe.isetitem(place, texts[-1].array.take(codes, allow_fill=True))
    # Where a spreadsheet splits on another mark, unquoted text could start a cell in its middle.
    if any(text.str.contains(r"\r|[;\t,]\s*[=+\-@]").any() for text in texts):
        quoting = csv.QUOTE_NONNUMERIC
    safe.to_csv(to, sep=delimiter, index=False, lineterminator="\n", quoting=quoting)


def _defused(text: "pd.Series") -> "pd.Series":
    risky = text.str.match(f"(?:{FORMULA})", na=False) & ~text.str.fullmatch(SIGNED_NUMBER, na=False)
    return text.mask(risky, "'" + text) if risky.any() else text


def sheet_value(sheet: Any, value: Any) -> Any:
    """What a write-only sheet can hold of a value. Text stays text, even once its cell is edited."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    # A sheet has no time zones and no infinity, and rounds a whole number of more than 15 digits.
    if isinstance(value, Real) and not abs(float(value)) >= (10**15 if isinstance(value, Integral) else math.inf):
        return None if math.isnan(value) else value
    if isinstance(value, date | timedelta | None) and getattr(value, "tzinfo", None) is None:
        return value
    text = _UNWRITABLE.sub("\ufffd", str(value))
    if not text.startswith(tuple("=+-@#")):
        return text
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, text)
    cell.data_type, cell.quotePrefix = "s", True
    return cell


def _write_workbook(frame: "pd.DataFrame", path: Path) -> None:
    from openpyxl import Workbook

    if len(frame) > SHEET_ROWS or frame.shape[1] > SHEET_COLUMNS:
        raise InputError(f"A sheet cannot hold {len(frame):,} rows of {frame.shape[1]:,} columns. Write a .csv file.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("rows")
    for row in (frame.columns, *frame.astype(object).where(frame.notna(), None).itertuples(index=False)):
        sheet.append([sheet_value(sheet, value) for value in row])
    book.save(path)
