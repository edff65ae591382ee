"""JSON: records, one to a line or in a list, and the other ways in which pandas saves a table."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from rwf.data.content import Content, read_all, stream
from rwf.data.notes import Doubt, quoted
from rwf.data.objects import read_frame
from rwf.data.raw import RawTable
from rwf.data.settings import DataSettings
from rwf.errors import InputError
from rwf.plugin import Needs

_BETWEEN = re.compile(r"\s+|(?:```|//|#).*")
"""Space, a comment, or the fence that chat programs put around code."""


def read_json(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    with stream(content) as file:
        documents = list(_documents(read_all(file).decode("utf-8-sig")))
    notes: list[str] = []
    frame = _as_frame(documents[0] if len(documents) == 1 else documents, notes)
    # As in a CSV, true and false are yes and no rather than numbers.
    raw = read_frame(frame.apply(lambda cells: pd.Series(map(_cell, cells), cells.index, object)), settings)
    for column in raw.columns:
        column.dtype = ""
    raw.notes += [] if settings.transpose else notes
    return raw


def _documents(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(), 0
    while at < len(text):
        if between := _BETWEEN.match(text, at):
            at = between.end()
        else:
            document, at = decoder.raw_decode(text, at)
            yield document


def _as_frame(document: Any, notes: list[str]) -> Any:
    if isinstance(document, list) and _are(document, dict):
        return pd.DataFrame(map(_flattened, document), dtype=object)
    if isinstance(document, list) and _are(document, list) and len(set(map(len, document))) == 1:
        is_named = len(document) > 1 and _are(document[0], str) and not _are(document[1], str)
        return pd.DataFrame(document[is_named:], columns=document[0] if is_named else None, dtype=object)
    if isinstance(document, dict) and {"columns", "data"} <= set(document) and _are(document["data"], list):
        return pd.DataFrame(document["data"], document.get("index"), document["columns"], dtype=object)
    parts = list(document.values() if isinstance(document, dict) else document)
    if len(tables := [part for part in parts if isinstance(part, list) and _are(part, dict)]) == 1:
        return _as_frame(tables[0], notes)  # Records in a wrapper, as web services send them.
    if isinstance(document, dict) and not tables:
        if _are(parts, list):
            return pd.DataFrame(document, dtype=object)
        if not any(isinstance(part, list | dict) for part in parts):
            return _as_frame([document], notes)
        if _are(parts, dict) and all(key.isdigit() for key in parts[0]):
            return pd.DataFrame(document, dtype=object).reset_index(drop=True)
        if _are(parts, dict) and all(key.isdigit() for key in document):
            return _as_frame(parts, notes)
        if _are(parts, dict) and parts[0] and all(part.keys() == parts[0].keys() for part in parts):
            return _named_both_ways(document, notes)
    raise InputError("The JSON holds no one table. Save it as a list of records, or as one record to a line.")


def _named_both_ways(document: dict[str, dict[str, Any]], notes: list[str]) -> Any:
    """pandas writes the columns outside. But an object that mixes text and numbers is a record, if they all do."""
    if all(
        len({isinstance(cell, str) for cell in part.values() if cell is not None}) > 1 for part in document.values()
    ):
        return pd.DataFrame(map(_flattened, document.values()), list(document), dtype=object)
    frame = pd.DataFrame(document, dtype=object)
    if frame.shape[1] >= len(frame):
        doubt = f"Took the JSON's outer keys, such as {quoted(frame.columns[0])}, for columns."
        notes.append(Doubt(f"{doubt} If they name the rows, use --transpose."))
    return frame


def _are(items: Any, kind: type) -> bool:
    return bool(items) and all(isinstance(item, kind) for item in items)


def _flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, bool | dict) else value
