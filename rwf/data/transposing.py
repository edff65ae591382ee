"""A table whose columns are the things to cluster, such as genes by samples, turned on its side."""

import re
from functools import partial

import numpy as np

from rwf.data.notes import LeftOut, RowNaming
from rwf.data.raw import RawColumn, RawTable, Texts, texts
from rwf.data.selection import Selection, names_of
from rwf.data.settings import DataSettings
from rwf.errors import InputError

_GENE_FACTS = re.compile(r"start|end|(gene.?|effective.?)?length|chr|chrom|chromosome|entrez.*", re.IGNORECASE)
"""Numbers that programs which count reads put beside the samples."""


def transposed(raw: RawTable, settings: DataSettings) -> tuple[RawTable, DataSettings]:
    """With the settings that are left to apply: `row_names` and `exclude` may name columns of the input as it lies."""
    selection = Selection(raw, settings)
    excluded = [selection.by_name[name] for name in settings.exclude or () if name in selection.by_name]
    identifiers = selection.name_rows([column for column in raw.columns if column not in excluded], guess_numeric=True)
    label = next((column for column in selection.by_name.values() if column not in raw.columns), None)
    if raw.row_names is None and settings.row_names is None and not _has_numbers(raw.columns[0]):
        label, *raw.columns = raw.columns  # Its names repeat, as genes' symbols do.
        raw.row_names = label.text
    others = [column for column in raw.columns if not (column in excluded or column in identifiers or column.is_weight)]
    things = [column for column in others if _has_numbers(column) and not _GENE_FACTS.fullmatch(column.name)] or others
    if not things:
        raise InputError("No column is left to become a row. Check --exclude, or leave out --transpose.")
    notes = [note for note in raw.notes if not isinstance(note, RowNaming)]
    if aside := [column for column in raw.columns if column not in things and column not in excluded]:
        notes.append(
            LeftOut(f"Set aside as text or identifiers, which would be rows after transposing: {names_of(aside)}.")
        )

    # A further row of the header, such as each sample's class, says something of each thing.
    headings = zip(*(column.heading for column in things), strict=True)
    columns = [
        RawColumn(label.heading[at] if label else "", partial(texts, cells), is_annotation=True)
        for at, cells in enumerate(headings)
    ]
    numbers = np.array([column.numbers_or_nan() for column in things])
    words = np.array([_words(column, raw.rows) for column in things])
    for row, name in enumerate([""] * raw.rows if raw.row_names is None else raw.row_names):
        column = RawColumn(name, partial(_cells, things, row), numbers[:, row])
        if count := int(words[:, row].sum()):
            column.numbers, column.first_text_row = None, int(words[:, row].argmax())
            column.readable = numbers[:, row]
            column.has_typos = count <= np.isfinite(column.readable).sum()
        columns.append(column)
    row_names = texts([column.name for column in things]) if raw.named else None
    turned = RawTable(
        columns, len(things), raw.row_names is not None, row_names, bare=True, notes=notes, hints=raw.hints
    )
    left = [name for name in settings.exclude or () if name not in selection.by_name]
    return turned, settings.replace(exclude=left or None, row_names=None)


def _has_numbers(column: RawColumn) -> bool:
    return column.numbers is not None or column.is_half_numeric


def _words(column: RawColumn, rows: int) -> np.ndarray:
    return np.zeros(rows, dtype=bool) if column.numbers is not None else column.words()


def _cells(columns: list[RawColumn], row: int) -> Texts:
    return texts([column.text[row] for column in columns])
