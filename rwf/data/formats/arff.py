"""Weka's ARFF, dense or sparse. SciPy's reader knows neither string attributes nor sparse rows."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from rwf.data.content import Content, lines_of
from rwf.data.numbers import Cells, read_numbers
from rwf.data.raw import RawColumn, RawTable, texts
from rwf.data.settings import DataSettings
from rwf.errors import InputError, counted
from rwf.limits import require_cells
from rwf.plugin import Needs

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_VALUE = re.compile(rf"{_QUOTED}|[^\s,]+")
_QUOTED_OR_COMMENT = re.compile(rf"({_QUOTED})|(?<![^\s,}}'\"])%.*")
_WEIGHT = re.compile(r"[\s,]\{\s*([-+.0-9eE]+)\s*\}$")


def read_arff(content: Content, settings: DataSettings, needs: Needs) -> RawTable:
    statements = _statements(lines_of(content))
    attributes: list[tuple[str, str]] = []
    for _, text in statements:
        if text.lower().startswith("@data"):
            break
        if declared := _ATTRIBUTE.match(text):
            attributes.append((_unquoted(declared[1]), declared[2]))
    # A sparse row leaves out zeros, and the first level of a nominal attribute.
    defaults = [(_values(kind.strip("{}")) or [""])[0] if kind[0] == "{" else "0" for _, kind in attributes]
    data = list(statements)
    if not data or not attributes:
        raise InputError("The ARFF file has no attributes or no rows. Check its @attribute and @data lines.")
    require_cells(len(data), len(attributes))
    weights = [_WEIGHT.search(text) if text[-1] == "}" else None for _, text in data]
    rows = [
        _row(line, text[: weight.start()].rstrip(", \t") if weight else text, defaults)
        for (line, text), weight in zip(data, weights, strict=True)
    ]
    columns = [
        _column(*attribute, cells, settings)
        for attribute, cells in zip(attributes, zip(*rows, strict=True), strict=True)
    ]
    if any(weights):
        column = Cells("weight", [weight[1] if weight else "1" for weight in weights], settings).read(".")
        columns.append(replace(column, is_annotation=True, is_weight=True))
    return RawTable(read_numbers(columns, settings.replace(decimal=".", thousands="")), len(rows), named=True)


def _column(name: str, kind: str, cells: tuple[str, ...], settings: DataSettings) -> Cells | RawColumn:
    if kind.lower().startswith(("numeric", "real", "integer")):
        return Cells(name, cells, settings)
    return RawColumn(name, partial(texts, cells), kind="date" if kind.lower().startswith("date") else "")


def _statements(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    bare = (_QUOTED_OR_COMMENT.sub(r"\1", text) if "%" in text else text for text in lines)
    return ((line, text) for line, text in enumerate(map(str.strip, bare), 1) if text)


def _unquoted(value: str) -> str:
    return re.sub(r"\\(.)", r"\1", value[1:-1]) if value[0] in "'\"" else value


def _values(text: str) -> list[str]:
    return [_unquoted(value) for value in _VALUE.findall(text)]


def _row(line: int, text: str, defaults: list[str]) -> list[str]:
    if not text.startswith("{"):
        if len(values := _values(text)) == len(defaults):
            return values
    else:
        values = _values(text.strip("{}"))
        places = values[::2]
        if len(values) % 2 == 0 and all(place.isdecimal() and int(place) < len(defaults) for place in places):
            given = dict(zip(map(int, places), values[1::2], strict=True))
            return [given.get(at, default) for at, default in enumerate(defaults)]
    raise InputError(f"Line {line:,} does not fit the file's {counted(len(defaults), 'attribute')}. Correct that line.")
