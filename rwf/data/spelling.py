"""How people write numbers, missing values, and yes and no. The patterns suit both `re` and Arrow."""

import re

_SPREADSHEET_MISSING = {"#n/a", "#na", "#nv", "#n/d", "#n/b", "#н/д", "#null!"}
MISSING_TEXT = frozenset({"", "na", "n/a", "nan", "?", "null", "<na>", "nat", "\\n"} | _SPREADSHEET_MISSING)
"""In lower case."""
PLACEHOLDERS = frozenset({".", "..", "...", "…", ":"})
"""What statistical offices and packages print where there is no value."""
MISSING_NUMBER = MISSING_TEXT | PLACEHOLDERS | {"none", "missing", "n.a.", "-nan", "-", "--", "–", "—"}
"""Among numbers these too mean missing; among text, they may be categories."""
FLAGS = dict.fromkeys(("yes", "y", "true", "t"), 1.0) | dict.fromkeys(("no", "n", "false", "f"), 0.0)

NEUTRAL_GROUPING = " '’\u00a0\u202f\u2009"
"""Marks that group digits and are never a decimal mark."""
UNITS = "$€£¥%"
EITHER_MARK = "^[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
"""1.234 and 1,234: a little over one, or over a thousand."""


def number_pattern(decimal: str, thousands: str | None = None) -> str:
    """Matches a whole cell. Digits may be grouped in threes, or in the Indian way."""
    marks = NEUTRAL_GROUPING + ("," if decimal == "." else ".")
    if thousands is not None and thousands not in (" ", "'"):
        marks = thousands
    whole = "[0-9]+"
    if marks:
        whole += f"|[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+"
    if "," in marks:
        whole += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
    digits = f"(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+−]?[0-9]+)?"
    return f"^[-+−]?(?:{digits}|(?i:inf|infinity))$"


_POINT, _COMMA = re.compile(number_pattern(".")), re.compile(number_pattern(","))
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}|(?:19|20)\d\d-(?:0\d|1[0-2])"
    rf"|(?:\d\d?[- ]?)?{_MONTH}[- ]?(?:\d\d?,? )?(?:\d\d){{1,2}}"
)
_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?: ?[a-z]{1,4})?(?:[-+]\d\d?:?(?:\d\d)?)?"
_DATE = re.compile(rf"(?:{_DAY})(?:(?:T|,? +){_TIME})?|{_TIME}", re.IGNORECASE)
DURATION = re.compile(r"-?\d+ days?,?(?: \+?\d\d?:\d\d:\d\d(?:\.\d+)?)?")
"""As pandas and Python write one."""


def is_date(cell: str) -> bool:
    """Or a time of day, or both."""
    return bool(_DATE.fullmatch(cell))


def is_number(cell: str) -> bool:
    """In any style."""
    cell = cell.strip(UNITS + " \u00a0")
    return not cell.endswith(",") and bool(_POINT.match(cell) or _COMMA.match(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_NUMBER


def shown_decimal(cell: str) -> str | None:
    """The decimal mark that this cell proves, if any."""
    point, comma = bool(_POINT.match(cell)), bool(_COMMA.match(cell))
    return None if point == comma else "." if point else ","


def plain_number(cell: str) -> float | None:
    """The value of a cell with no grouping and either decimal mark."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
