"""The `[data]` section."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from rwf.errors import InputError
from rwf.plugin import Needs
from rwf.settings import Settings

RANGE = re.compile(r"([A-Z]{0,3})([1-9][0-9]*)?(?::([A-Z]{0,3})([1-9][0-9]*)?)?")


class DataSettings(Settings):
    """Which table to read, and which of its columns to use."""

    section: ClassVar[str] = "data"

    path: str | None = None
    """The table's file; `-` is standard input."""
    columns: list[str] | None = None
    """Use only these columns. By default, all that the loss can use."""
    exclude: list[str] | None = None
    """Set these columns aside."""
    target: str | None = None
    """The response of a regression."""
    missing: Literal["drop", "error", "keep"] = "drop"
    """What to do with a row that lacks a value. A loss that can use such rows, as `mixture`'s does, keeps them."""
    standardize: bool = False
    """Divide each column by its standard deviation before the loss sees it."""
    row_weights: str | None = None
    """A column of fixed weights, which multiply the random ones."""
    row_names: str | Literal[False] | None = None
    """The column that names the rows, or false for none. By default, one that is plainly an identifier."""
    header: bool | None = None
    """Whether the file has a row of column names. By default, judged from its first rows."""
    skip_rows: int | None = Field(default=None, ge=0)
    """The number of lines above the table. By default, titles and comments are found and skipped."""
    header_rows: int | None = Field(default=None, ge=0)
    """The number of rows of names, units and the like above the data. By default, judged from the first rows."""
    range: str | None = None
    """The cells that hold the table with its header, such as `B5:K200`, or `B5:K` down to the end."""
    transpose: bool = False
    """The things to cluster are in the columns, as in a table of genes by samples."""
    wide: list[str] | None = None
    """The entity, measure and value columns of a long table. Each entity becomes a row, and each measure a column."""
    layer: str | None = None
    """An AnnData's layer or `obsm` key, such as `X_pca`. By default, `X`."""
    delimiter: str | None = None
    """What separates the cells: one character, `tab`, `tabs` (runs of them), `whitespace` or `none` (one column)."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. By default, the one that the numbers show."""
    thousands: Literal[".", ",", " ", "'", ""] | None = None
    """The mark that groups digits, or empty for none. By default, the one that the numbers show."""
    encoding: str | None = None
    """The file's encoding, such as `cp1251`. By default, Unicode or else Western European."""
    sheet: str | int | None = None
    """A workbook's sheet, by name or counted from 1. Needed where several hold data."""
    missing_values: list[str] | None = None
    """More spellings of a missing value, such as `-999`."""
    not_missing: list[str] | None = None
    """Spellings that are levels of a category and do not mean missing there, such as `NA` for North America."""

    missing_codes: dict[str, list[str]] | None = None
    """By a column's name or a pattern such as `q*`, the values that mean missing there, such as 98 and 99."""
    guess_codes: bool = True
    """Under `mixture`, take codes such as 99 or -9 as missing where the other values lie on a short scale."""
    in_memory: bool | None = None
    """Whether `rwf cluster` holds the table in memory, or reads it in parts. By default, as its size suggests."""
    sample_rows: int | None = Field(default=None, ge=100)
    """Of a table in parts, the rows that the search and the draws use. By default 50,000, or fewer if it is wide."""

    def resolved(self, needs: Needs) -> Self:
        """With `missing` as it applies to a loss with these needs."""
        if self.missing == "keep" and not needs.gaps:
            raise InputError(
                "This loss cannot use a row that lacks a value, so --missing keep does not apply. "
                "Use --method mixture, or --missing drop."
            )
        return self.replace(missing="keep") if needs.gaps and "missing" not in self.model_fields_set else self

    @classmethod
    def for_new_rows(cls, stored: Mapping[str, Any]) -> Self:
        """From a fit's `[data]`, what holds for another file too. That file's layout is judged afresh."""
        keys = ("missing", "missing_values", "missing_codes", "not_missing", "row_names", "transpose", "layer", "wide")
        return cls(**{key: stored[key] for key in keys if key in stored})

    @field_validator("columns", "exclude", "missing_values", "not_missing", "wide", mode="before")
    @classmethod
    def _list_of_text(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [name.strip() for name in value.split(",") if name.strip()]
        if isinstance(value, list):
            return [_as_text(item) for item in value]
        return [str(value)] if type(value) in (int, float) else value

    @field_validator("missing_codes", mode="before")
    @classmethod
    def _codes_by_column(cls, value: Any) -> Any:
        """Text is `q1=98,99; q2=9`. Codes without a column are every column's."""
        if isinstance(value, str):
            pairs, value = [part.rpartition("=") for part in value.split(";") if part.strip()], {}
            for name, _, codes in pairs:
                value.setdefault(name.strip() or "*", []).extend(cls._list_of_text(codes))
        if value is None:
            return None
        by_column = value if isinstance(value, Mapping) else {"*": value}
        return {str(name): cls._list_of_text(codes) for name, codes in by_column.items()}

    @field_validator("target", "row_weights", "row_names", "layer", mode="before")
    @classmethod
    def _name(cls, value: Any) -> Any:
        return _as_text(value)

    @field_validator("delimiter")
    @classmethod
    def _known_delimiter(cls, value: str | None) -> str | None:
        if value is None or value in ("tabs", "whitespace", "none"):
            return value
        value = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}.get(value, value)
        if len(value) != 1 or not value.isascii() or value in '"\r\n\0':
            raise ValueError("must be one ASCII character, 'tab', 'tabs', 'whitespace' or 'none'")
        return "whitespace" if value == " " else value

    @field_validator("range")
    @classmethod
    def _cells(cls, value: str | None) -> str | None:
        if value is not None and not (RANGE.fullmatch(value := value.upper().replace("$", "")) and value.strip(":")):
            raise ValueError("must be cells as a spreadsheet names them, such as B5:K200")
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "a".encode(value or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("must be the name of an encoding, such as 'utf-8' or 'cp1252'") from None
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.range is not None and self.skip_rows is not None:
            raise ValueError("data.range and data.skip_rows both say where the table starts. Give only one.")
        if None not in (self.header, self.header_rows) and self.header != bool(self.header_rows):
            raise ValueError("data.header and data.header_rows disagree. Give only one.")
        if self.wide is not None and not len(self.wide) == len(set(self.wide)) == 3:
            raise ValueError("data.wide names three columns: the entity, the measure and the value, in that order.")
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError("data.decimal and data.thousands must differ.")
        return self


def _as_text(value: Any) -> Any:
    """A column may be called 2020, which TOML and `--set` hand over as a number."""
    return str(value) if type(value) in (int, float) else value
