"""Settings that give each row a value: the known classes of `reference`, and the `groups` that share a weight."""

from typing import Any

import numpy as np

from rwf.data import Table
from rwf.errors import InputError
from rwf.plugin import Array

_UNKNOWN = ("", "NA", "NaN", "nan", "None", "<NA>", "?", "#N/A")


def numbered(table: Table, given: Any, keyword: str) -> Array:
    """Each kept row's value as a number, or −1 if it has none. `given` is a column or a value for each input row."""
    if isinstance(given, str) and given not in table.aside:
        raise InputError(f"The {keyword} column {given!r} is in use as data or row names. Give another.")
    values = table.aside[given] if isinstance(given, str) else given
    if len(values) != len(table.kept):
        raise InputError(f"--{keyword} has {len(values):,} values for {len(table.kept):,} rows. Give one for each.")
    names, numbers = np.unique(np.asarray(values).astype(str)[table.kept], return_inverse=True)
    unknown = np.isin(names, _UNKNOWN)
    if unknown.all():
        raise InputError(f"--{keyword} gives no row a value. Check its column.")
    return np.where(unknown[numbers], -1, numbers)


def groups_of(table: Table, given: Any) -> Array:
    """Numbered by first row, so that their spelling changes no draw. A row with no value is a group of its own."""
    numbers = numbered(table, given, "groups")
    numbers = np.where(numbers < 0, -1 - np.arange(len(numbers)), numbers)
    _, first, groups = np.unique(numbers, return_index=True, return_inverse=True)
    if len(first) < 2:
        raise InputError("--groups puts all rows in one group, so no draw would differ. Give a column of subjects.")
    return np.argsort(np.argsort(first))[groups]
