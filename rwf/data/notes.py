"""Sentences on how a table was read. Code that acts on one goes by its type, never by its words."""


class LeftOut(str):
    """Tells of columns, rows or marks that are not used."""


class RowNaming(str):
    """Tells which column names the rows."""


class Doubt(str):
    """Tells of a reading that is likely wrong, so it is a warning."""


def shortened(text: str, most: int = 40) -> str:
    """A cell can be as long as a book, and a message needs only enough to find it by."""
    return text if len(text) <= most else text[: most - 3] + "..."


def quoted(cell: str, most: int = 40) -> str:
    return repr(shortened(cell, most))
