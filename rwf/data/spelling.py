"""How people write numbers, missing values, and yes and no. The patterns suit both `re` and Arrow."""

import re

_SPREADSHEET_MISSING = {"#n/a", "#na", "#nv", "#n/d", "#n/b", "#н/д", "#null!"}
MISSING_TEXT = frozenset({"", "na", "n/a", "nan", "?", "null", "<na>", "nat", "\\n"} | _SPREADSHEET_MISSING)
"""In lower case."""
_WITHHELD = {"[x]", "[c]", "[z]", "[w]", "[u]", "(x)", "(d)", "(na)", "(s)"}
"""The shorthand of British and American official statistics."""
PLACEHOLDERS = frozenset({".", "..", "...", "…", ":"})
"""What statistical offices and packages print where there is no value."""
MISSING_NUMBER = MISSING_TEXT | PLACEHOLDERS | {"none", "missing", "n.a.", "-nan", "-", "--", "–", "—"} | _WITHHELD
"""Among numbers these too mean missing; among text, they may be categories."""
FLAGS = dict.fromkeys(("yes", "y", "true", "t"), 1.0) | dict.fromkeys(("no", "n", "false", "f"), 0.0)

NEUTRAL_GROUPING = " '’\u00a0\u202f\u2009"
"""Marks that group digits and are never a decimal mark."""
UNITS = "$€£¥%"
EITHER_MARK = "^[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
"""1.234 and 1,234: a little over one, or over a thousand."""
_SIGNS = "[*†‡§⁰¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜᵈᵉᶠᵖʳ]+"
_BRACKETED = r"[(\[](?:[a-zA-Z](?:, ?[a-z])*|[0-9]|[Nn]ote [0-9]+)[)\]]"
_LETTERS = r"[a-fijn-su-wyzEP](?:, ?[a-z])*|[bcdefprsuz]{2,3}|[0-9]\)"
"""Not k, m, bn, g, h, l, t or x, which would be multiples or units."""
FLAGGED = (
    f"^(?:(?P<number>.*[0-9%])(?P<mark>[ \u00a0]?(?:{_SIGNS}|{_BRACKETED})|[ \u00a0]+(?:{_LETTERS})|[eprE])"
    f"|(?::|\\.\\.|…) ?(?P<reason>[a-z]{{1,3}}|{_SIGNS}|{_BRACKETED}))$"
)
"""A number with a flag or a footnote mark, such as 6.0 b or 12*, or a placeholder with the reason for it."""
_MARKS_AT_END = re.compile(rf"(?: ?(?:{_SIGNS}|{_BRACKETED}|\([⁰¹²³⁴⁵⁶⁷⁸⁹]+\)|[0-9a-z]\))){{1,3}}$")
_AGGREGATE = re.compile(
    r"^(world|(grand |sub-?)?totals?|all( countries| regions)?|overall|oecd|eu[- ]?(\d\d.*)?|euro area.*"
    r"|european union.*|.*(high|middle|low)[- ]income.*)$|^(\S+ ){0,2}(average|mean|median|total)$|^(average|total) ",
    re.IGNORECASE,
)
PADDED_NUMBER = "^0[0-9]+$"
"""A code such as 02345, whose zero a number would lose."""


def number_pattern(decimal: str, thousands: str | None = None) -> str:
    """Matches a whole cell. Digits may be grouped in threes, or in the Indian way, unless an exponent follows."""
    marks = NEUTRAL_GROUPING + ("," if decimal == "." else ".")
    if thousands is not None and thousands not in (" ", "'"):
        marks = thousands.replace(decimal, "")
    whole = digits = "[0-9]+"
    if marks:
        whole += f"|[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+"
    if "," in marks:
        whole += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
    fraction = f"(?:[{decimal}][0-9]*)?"
    scientific = f"(?:{digits}{fraction}|[{decimal}]{digits})(?:[eE][-+−]?{digits})?"
    return f"^[-+−]?(?:(?:{whole}){fraction}|{scientific}|(?i:inf|infinity))$"


_POINT, _COMMA = re.compile(number_pattern(".")), re.compile(number_pattern(","))
_FLAGGED = re.compile(FLAGGED)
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
    bare = cell.strip(UNITS + " \u00a0")
    if _POINT.match(bare) or _COMMA.match(bare):
        return not bare.endswith(",")
    flagged = _FLAGGED.match(cell) if bare[:1] in "0123456789+-−." else None
    return bool(flagged and flagged["number"] and is_number(flagged["number"]))


def is_aggregate(label: str) -> bool:
    """Whether it is the label of a row that sums up others, with or without a footnote mark."""
    return bool(_AGGREGATE.search(label) or _AGGREGATE.search(_MARKS_AT_END.sub("", label)))


def is_total(label: str) -> bool:
    return _MARKS_AT_END.sub("", label).lower().rstrip(":s") in (
        "total",
        "grand total",
        "sum",
        "insgesamt",
        "gesamt",
        "summe",
        "totale",
        "totaal",
    )


def is_footnote_mark(cell: str) -> bool:
    """As it stands in a column of its own."""
    return bool(re.fullmatch(rf"[a-z]{{1,2}}(?:, ?[a-z]{{1,2}})*|[bdep]{{3}}|[A-F]|{_SIGNS}|{_BRACKETED}", cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_NUMBER or (
        cell[0] in ":.…" and bool((found := _FLAGGED.match(cell)) and found["reason"])
    )


def shown_decimal(cell: str) -> str | None:
    """The decimal mark that this cell proves, if any."""
    point, comma = bool(_POINT.match(cell)), bool(_COMMA.match(cell))
    return None if point == comma else "." if point else ","


def spell_number(value: float) -> str:
    """3 rather than 3.0."""
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e18 else repr(float(value))


def spell_stored(value: float) -> str:
    """For a number that stands among text. A stored 1.234 is never 1234, and a fourth decimal says so."""
    spelled = spell_number(value)
    return f"{spelled}0" if re.match(EITHER_MARK, spelled) else spelled


def unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running an exported text as a formula."""
    return re.sub(r"^'(?=\s*[=+\-@])", "", cell)


def plain_number(cell: str) -> float | None:
    """The value of a cell with no grouping and either decimal mark."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
