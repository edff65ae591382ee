"""The `[data]` section."""

from typing import ClassVar, Literal

from rwf.settings import Settings


class DataSettings(Settings):
    """Which table to read, and which of its columns to use."""

    section: ClassVar[str] = "data"

    path: str | None = None
    """The table's file; `-` is standard input."""
    columns: list[str] | None = None
    """Use only these columns. By default, every numeric one."""
    exclude: list[str] | None = None
    """Set these columns aside."""
    target: str | None = None
    """The response of a regression."""
    missing: Literal["drop", "error"] = "drop"
    """What to do with a row that lacks a value."""
    standardize: bool = False
    """Divide each column by its standard deviation before the loss sees it."""
    row_weights: str | None = None
    """A column of fixed weights, which multiply the random ones."""
