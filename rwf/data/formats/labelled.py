"""SPSS, Stata and SAS files, with their labels. ReadStat makes the declared missing codes missing."""

import os
import struct
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyreadstat

from rwf.data.content import Content, guessed_encoding, stream
from rwf.data.formats import calendars
from rwf.data.notes import quoted
from rwf.data.objects import read_frame
from rwf.data.raw import Floats, RawColumn, RawTable, composed, texts
from rwf.data.scales import is_no_answer
from rwf.data.settings import DataSettings
from rwf.data.spelling import MISSING_TEXT, spell_number
from rwf.errors import InputError, listed
from rwf.limits import require_cells
from rwf.plugin import Needs

_SAMPLE_ROWS = 1000


def read_spss(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    return _read(pyreadstat.read_sav, content, settings, calendars.SPSS, weight=_weight_variable(content))


def read_stata(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    return _read(pyreadstat.read_dta, content, settings, calendars.STATA)


def read_sas_transport(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    return _read(pyreadstat.read_xport, content, settings, calendars.SAS)


def read_sas(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    """SAS keeps the value labels in a catalogue beside the data."""
    path = Path(settings.path or "-").expanduser()
    catalogues = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    catalogue = next((str(file) for file in catalogues if file.is_file()), None)
    labels = pyreadstat.read_sas7bcat(catalogue)[1].value_labels if catalogue else {}
    return _read(pyreadstat.read_sas7bdat, content, settings, calendars.SAS, labels)


def _read(
    read: Callable[..., Any],
    content: Content,
    settings: DataSettings,
    calendar: calendars.Calendar,
    catalogue: Mapping[str, Any] | None = None,
    weight: int | None = None,
) -> RawTable:
    """`weight` is the place of the weight variable among the numeric ones."""
    frame, facts, notes = _load(read, content, settings.encoding)
    numeric = [name for name in frame if facts.readstat_variable_types[name] != "string"]
    times: dict[str, Floats] = {}
    for name in numeric:
        numbers = frame[name].to_numpy(dtype=np.float64, na_value=np.nan)
        if (timed := calendars.as_times(numbers, facts.original_variable_types.get(name) or "", calendar)) is not None:
            frame[name], times[name] = timed, numbers
        elif (numbers[~np.isnan(numbers)] % 1 == 0).all() and np.fmax.reduce(np.abs(numbers), initial=0) < 2**53:
            frame[name] = frame[name].astype("Int64")  # These programs keep whole numbers as doubles too.
    raw = read_frame(frame, settings)
    raw.notes += notes
    for column in raw.columns:
        column.description = facts.column_names_to_labels.get(column.name) or ""
        column.is_annotation = column.is_weight = weight is not None and column.name == numeric[weight]
        if column.kind == "duration":
            continue
        column.dtype = ""
        if column.name in times:
            column.kind, column.numbers, column.codes = "date", None, times[column.name]
        elif labels := (catalogue or facts.value_labels).get(facts.variable_to_label.get(column.name)):
            _apply_labels(column, labels, facts.variable_measure.get(column.name) == "ordinal", raw, settings)
    return raw


def _load(read: Callable[..., Any], content: Content, encoding: str | None) -> tuple[Any, Any, list[str]]:
    """The frame, the facts of its columns, and notes. Old programs wrote a code page, whatever they declared."""

    def load(path: str, encoding: str | None) -> tuple[Any, Any]:
        facts = read(path, metadataonly=True, encoding=encoding)[1]
        require_cells(facts.number_rows or 0, facts.number_columns)
        frame, facts = read(path, encoding=encoding, disable_datetime_conversion=True)
        return frame, facts

    with TemporaryDirectory() as folder:
        if isinstance(data := content, bytes):
            (content := Path(folder) / "table").write_bytes(data)
        try:
            return *load(str(content), encoding), []
        except (pyreadstat.ReadstatError, UnicodeDecodeError) as error:
            if encoding:
                raise
            try:
                frame, facts = load(str(content), "WINDOWS-1252")
            except pyreadstat.ReadstatError:
                raise InputError(
                    f"The file is damaged, or not in the encoding that it declares ({error}). "
                    "Save it again, or name the encoding with --set data.encoding=NAME."
                ) from None
    text = frame.select_dtypes(exclude="number").head(_SAMPLE_ROWS).to_csv()
    return frame, facts, [guessed_encoding(f"{text} {facts.column_labels} {facts.value_labels}")]


def _weight_variable(content: Content) -> int | None:
    """Its place among an SPSS file's numeric variables. pyreadstat does not tell it.

    The header counts to it in variable records, of which a long text has several.
    """
    with stream(content) as file:
        header = file.read(176)
        order = "<" if header[64] else ">"
        (records,), numeric = struct.unpack_from(f"{order}i", header, 76), 0
        for _ in range(records):
            kind, width, has_label, missing_codes = struct.unpack(f"{order}4i16x", file.read(32))
            if kind != 2:
                return None
            label = struct.unpack(f"{order}i", file.read(4))[0] if has_label else 0
            file.seek(label + -label % 4 + 8 * abs(missing_codes), os.SEEK_CUR)
            numeric += width == 0
    return numeric - 1 if numeric else None


def _apply_labels(
    column: RawColumn, labels: Mapping[Any, str], is_ordered: bool, raw: RawTable, settings: DataSettings
) -> None:
    """A column whose every value has a label is a category. One with a few labels, as at a scale's ends, is numbers."""
    names = _level_names(labels) | dict.fromkeys(["", *(settings.missing_values or ())], "")
    present = set(column.text)
    absent = MISSING_TEXT - {"", *(text.lower() for text in settings.not_missing or ())}
    if present <= set(names):
        column.spell = partial(texts, [names[code] for code in column.text])
        del column.text
        column.codes, column.numbers = column.numbers, None
        column.order = tuple(dict.fromkeys(names.values())) if is_ordered else ()
    elif column.numbers is not None and (
        codes := [code for code in present & set(names) if is_no_answer(names[code]) or names[code].lower() in absent]
    ):
        column.numbers = np.where(np.isin(column.text, codes), np.nan, column.numbers)
        meanings = listed(f"{code} ({quoted(names[code])})" for code in sorted(codes))
        raw.notes.append(f"In column {column.quoted}, read {meanings} as missing.")


def _level_names(labels: Mapping[Any, str]) -> dict[str, str]:
    """By code, each another. A blank, or dots that fill the middle of a scale, are no label."""
    uses, names = Counter(label.strip() for label in labels.values()), {}
    for code in sorted(labels, key=lambda code: (isinstance(code, str), code)):
        spelled, label = code if isinstance(code, str) else spell_number(code), labels[code].strip()
        if uses[label] > 1 and any(map(str.isalnum, label)) and label.lower() not in MISSING_TEXT:
            names[spelled] = composed(f"{label} ({spelled})")
        elif label and (uses[label] == 1 or any(map(str.isalnum, label))):
            names[spelled] = composed(label)
    return names
