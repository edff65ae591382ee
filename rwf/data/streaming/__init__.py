"""Rows as they arrive, read by the rules of a whole table. But a faulty row is skipped rather than refused."""

from rwf.data.streaming.rows import Arrivals, rows_of
from rwf.data.streaming.text import read_rows

__all__ = ["Arrivals", "read_rows", "rows_of"]
