"""SPSS, Stata and SAS files, with their labels. ReadStat makes the declared missing codes missing."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyreadstat

from rwf.data.content import Content
from rwf.data.objects import read_frame
from rwf.data.raw import Column, RawTable, composed, texts
from rwf.data.scales import is_no_answer
from rwf.data.settings import DataSettings
from rwf.data.spelling import spell_number
from rwf.limits import require_cells
from rwf.plugin import Needs


def read_spss(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    return _read(pyreadstat.read_sav, content, settings)


def read_stata(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    return _read(pyreadstat.read_dta, content, settings)


def read_sas_transport(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    return _read(pyreadstat.read_xport, content, settings)


def read_sas(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    """SAS keeps the value labels in a catalogue beside the data."""
    path = Path(settings.path or "-").expanduser()
    catalogues = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    catalogue = next((str(file) for file in catalogues if file.is_file()), None)
    labels = pyreadstat.read_sas7bcat(catalogue)[1].value_labels if catalogue else {}
    return _read(pyreadstat.read_sas7bdat, content, settings, labels)


def _read(
    read: Callable[..., Any], content: Content, settings: DataSettings, catalogue: Mapping[str, Any] | None = None
) -> RawTable:
    with TemporaryDirectory() as folder:
        if isinstance(data := content, bytes):
            (content := Path(folder) / "table").write_bytes(data)
        facts = read(str(content), metadataonly=True, encoding=settings.encoding)[1]
        require_cells(facts.number_rows or 0, facts.number_columns)
        frame, facts = read(str(content), encoding=settings.encoding)
    for name in frame.select_dtypes("float"):  # These programs keep whole numbers as doubles too.
        if (frame[name].dropna() % 1 == 0).all() and frame[name].abs().max() < 2**53:
            frame[name] = frame[name].astype("Int64")
    raw = read_frame(frame, settings)
    for column in raw.columns:
        column.description, column.dtype = facts.column_names_to_labels.get(column.name) or "", ""
        labels = (catalogue or facts.value_labels).get(facts.variable_to_label.get(column.name))
        if labels:
            _apply_labels(column, labels, facts.variable_measure.get(column.name) == "ordinal", raw, settings)
    return raw


def _apply_labels(
    column: Column, labels: Mapping[Any, str], is_ordered: bool, raw: RawTable, settings: DataSettings
) -> None:
    """A column whose every value has a label is a category. One with a few labels, as at a scale's ends, is numbers."""
    by_code = sorted(labels.items(), key=lambda pair: (isinstance(pair[0], str), pair[0]))
    names = {code if isinstance(code, str) else spell_number(code): composed(label) for code, label in by_code}
    names |= dict.fromkeys(["", *(settings.missing_values or ())], "")
    present = set(column.text)
    if present <= set(names):
        column.spell = partial(texts, [names[code] for code in column.text])
        del column.text
        column.codes, column.numbers = column.numbers, None
        column.order = tuple(dict.fromkeys(names.values())) if is_ordered else ()
    elif column.numbers is not None and (codes := [code for code in present if is_no_answer(names.get(code, ""))]):
        column.numbers = np.where(np.isin(column.text, codes), np.nan, column.numbers)
        meanings = ", ".join(f"{code} ({names[code]!r})" for code in sorted(codes))
        raw.notes.append(f"In column {column.name!r}, read {meanings} as missing.")
