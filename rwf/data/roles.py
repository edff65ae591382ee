"""Columns that are not measurements: identifiers, which are taken out, and class labels, which get a hint."""

import json
import re
import shlex

import numpy as np

from rwf.data.raw import Floats, RawColumn, RawTable

_UNNAMED = re.compile(r"|Unnamed: 0|\.\.\.1")
"""A first column with no header, and what pandas and readr call it."""
_IDENTIFIER = re.compile(
    r"(.* )?(id|uuid|identifier|rownames)( number| no)?|id .*|row (names?|number)|unnamed 0( [0-9]+)?"
    r"|(user|cust|customer|client|patient|student|subj|subject|sample|case|record|row|person|emp|item|order|obj)id"
)
_NUMBERING = re.compile(
    r"|index|idx|row|no|nr|number|key|code|obs|observation|case|record|sample|subject|patient|participant|serial"
    r"|(.* )(no|nr|code)|(serial|sample|case|record|subject|patient|account|customer|code|.* code) number"
)
"""Names that mark an identifier only where no value repeats."""
_ENTITY = re.compile(
    r"(customer|client|user|patient|subject|participant|respondent|person|student|employee|member|account|household)"
    r"( name| no| nr| number| code)?"
)
_SERIAL_CODE = re.compile(r"([^\W\d]*[-_ ]?)\d{2,}")
_FEWEST_ENTITIES = 20
"""Fewer values may be kinds of customer, or the sizes of households."""
_LABEL = re.compile(
    r"(.* )?(class|classes|label|labels|target|cluster|group|category|type|species|variety|cultivar|quality|origin"
    r"|digit|outcome|diagnosis|grade|segment|region|channel)( code)?|y"
)
_CLASS = re.compile(
    r"(.* )?(class|classes|label|labels|target|cluster|species|variety|cultivar|outcome|diagnosis)|y|group|segment"
)
"""Among text columns, a region or a type is most often just what the groups should differ in."""
_NOT_MEASURED = {
    "a rank": re.compile(r"(\w+ )?rank"),
    "a year": re.compile(r"(.* )?(?<!per )(year|yr|jahr|année|año|anno|ano|jaar)|(year|yr) (of )?(birth|built|sold)"),
    "a date": re.compile(r"(.* )?(date|datum|timestamp)"),
    "a postal code": re.compile(r"(.* )?(zip|zipcode|zip code|postcode|postal code|plz|fips)"),
}
_SURVEY_LOG = frozenset(
    "startdate enddate status ipaddress progress durationinseconds finished recordeddate recipientlastname "  # noqa: SIM905
    "recipientfirstname recipientemail externalreference externaldatareference locationlatitude locationlongitude "
    "locationaccuracy distributionchannel userlanguage responseset responsetype qrecaptchascore".split()
)
_SENTINELS = (-999, -9999, -99999)
_MOST_CLASSES = 30
_LONGEST_NAME_TO_PASTE = 500
_DATE_WORD = re.compile(
    r"(.* )?(\w*date|\w*datum|fecha|dt|dob|born|birthday|timestamp|datetime|time|month|since|start|end|joined|created"
    r"|updated|modified|opened|closed|hired|enrolled|registered|signup)( .*)?|.* (at|on)"
)
_SERIAL_DAYS = (10_000, 60_000)
"""The years 1927 to 2064, in the days since 1899-12-30 that a spreadsheet counts."""


def exclude_flag(*columns: RawColumn) -> str:
    names = [column.name for column in columns]
    if any(len(name) > _LONGEST_NAME_TO_PASTE for name in names):
        return "--exclude NAME"
    if any("," in name for name in names):
        return f"--set data.exclude={shlex.quote(json.dumps(names, ensure_ascii=False))}"
    return f"--exclude {shlex.quote(','.join(names))}"


def survey_log(columns: list[RawColumn]) -> set[RawColumn]:
    """What Qualtrics records of each response besides the answers."""
    known = {
        column: name
        for column in columns[: 2 * len(_SURVEY_LOG)]
        for name in (_words(column.name).replace(" ", ""), _words(column.description).replace(" ", ""))
        if name in _SURVEY_LOG
    }
    is_export = {"startdate", "enddate", "finished"} <= set(known.values()) and any(c.description for c in columns)
    return set(known) if is_export else set()


def has_unnamed_first_column(raw: RawTable) -> bool:
    """As R and pandas write row names. Ask before the columns are given names."""
    return raw.named and len(raw.columns) > 1 and bool(_UNNAMED.fullmatch(raw.columns[0].name))


def is_distinct(column: RawColumn) -> bool:
    """Whether every row has a value of its own."""
    if column.numbers is not None and np.abs(column.numbers).max() < 2**53:  # Longer ones differ only as text.
        return len(np.unique(column.numbers)) == len(column.numbers)
    if column.numbers is not None and np.isnan(column.numbers).any():
        return False
    return len(column.coded[1]) == len(column.text)


def is_identifier(column: RawColumn, is_first: bool, named: bool) -> bool:
    """By its name, or as a first column that counts the rows or pads its numbers with zeros."""
    words, numbers = _words(column.name), column.numbers
    if numbers is None:
        if _IDENTIFIER.fullmatch(words):
            return True
        return (
            is_first
            and column.kind != "duration"
            and not (column.has_typos or column.is_half_numeric)
            and len(column.text) > 1
            and is_distinct(column)
        )
    if not _are_whole(numbers):
        return False
    if _IDENTIFIER.fullmatch(words):
        return True
    if _NUMBERING.fullmatch(words) and (words or column.name == "#"):
        return len(numbers) > 2 and is_distinct(column)
    if not is_first:
        return False
    # R reads its own unnamed first column back as X.
    if _counts_up(numbers) and numbers[0] in (0, 1) and len(numbers) >= (20 if named and column.name != "X" else 10):
        return True
    return column.is_padded and is_distinct(column)


def names_entities(column: RawColumn) -> bool:
    """By its name alone."""
    return bool(_ENTITY.fullmatch(words := _words(column.name)) or _IDENTIFIER.fullmatch(words))


def is_repeated_identifier(column: RawColumn, is_first: bool) -> bool:
    """Whether it says whose row each is: by its name, or as a first column of codes like C017 with few rows each."""
    if column.kind or column.block or not (names_entities(column) or (is_first and column.numbers is None)):
        return False
    if column.numbers is not None and not _are_whole(column.numbers):
        return False
    values, rows = column.coded[1], len(column.text)
    if not _FEWEST_ENTITIES <= len(values) <= rows / 1.5:
        return False
    prefixes = {code[1] if (code := _SERIAL_CODE.fullmatch(value)) else None for value in values}
    return names_entities(column) or (len(prefixes) == 1 and None not in prefixes and len(values) ** 2 > rows)


def doubts(columns: list[RawColumn], named: bool, find_labels: bool, binary: bool) -> list[str]:
    """Hints on numeric columns that stay in, but may be labels or identifiers, or hold a code for missing."""
    numeric = [(column, column.numbers) for column in columns if column.numbers is not None]
    classes = [_classes(numbers) for _, numbers in numeric]
    coded = sum(found is not None for found in classes)
    hints = []
    for at, ((column, numbers), found) in enumerate(zip(numeric, classes, strict=True)):
        if (lowest := np.fmin.reduce(numbers)) in _SENTINELS:
            hints.append(
                f"Column {column.quoted} holds {lowest:.0f}. If that means missing, "
                f"use --set data.missing_values={lowest:.0f}."
            )
        if not find_labels or len(numeric) == 1:
            continue
        if _are_serial_dates(column.name, numbers):
            hints.append(
                f"Column {column.quoted} looks like dates that a spreadsheet counts in days ({lowest:.0f} is "
                f"{np.datetime64('1899-12-30') + np.timedelta64(round(lowest), 'D')}), and is used as numbers. "
                f"If it should not shape the groups, leave it out with {exclude_flag(column)}."
            )
        elif kind := _not_measured(column.name, numbers):
            hints.append(
                f"Column {column.quoted} looks like {kind}. "
                f"If it should not shape the groups, leave it out with {exclude_flag(column)}."
            )
        elif found is not None and not (binary and set(found) <= {0, 1}):
            is_lone_code = at in (0, len(numeric) - 1) and (2 * coded <= len(numeric) or not named) and coded <= 3
            if _LABEL.fullmatch(_words(column.name)) or (is_lone_code and found[0] in (-1, 0, 1) and found[-1] <= 20):
                hints.append(
                    f"Column {column.quoted} looks like a class label: it has only {len(found)} whole values. "
                    f"If it is one, leave it out with {exclude_flag(column)}."
                )
        elif len(numbers) >= 5 and (_counts_up(numbers) or (at == 0 and not named and _are_serials(numbers))):
            hints.append(
                f"Column {column.quoted} may be an identifier. If so, leave it out with {exclude_flag(column)}."
            )
    return hints


def class_doubts(used: list[RawColumn], levels: dict[str, tuple[str, ...]]) -> list[str]:
    """Hints on categories that are named like a class, or stand alone at either end of a table of numbers."""
    return [
        f"Column {column.quoted} looks like a class label: it has only {len(levels[column.name])} values. "
        f"If it is one, leave it out with {exclude_flag(column)}."
        for column in used
        if column.name in levels and len(used) > 1 and len(levels[column.name]) <= _MOST_CLASSES
        if _CLASS.fullmatch(_words(column.name)) or (len(levels) == 1 and column in (used[0], used[-1]))
    ]


def _are_serial_dates(name: str, numbers: Floats) -> bool:
    first, last = _SERIAL_DAYS
    return bool(
        _DATE_WORD.fullmatch(_words(name)) and first <= np.fmin.reduce(numbers) <= np.fmax.reduce(numbers) <= last
    )


def _not_measured(name: str, numbers: Floats) -> str | None:
    if not _are_whole(numbers):
        return None
    if kind := next((kind for kind, names in _NOT_MEASURED.items() if names.fullmatch(_words(name))), None):
        return kind
    return "a year" if np.fmin.reduce(numbers) >= 1900 and np.fmax.reduce(numbers) <= 2050 else None


def _words(name: str) -> str:
    """'CustomerID' and 'customer_id' as 'customer id'."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _are_whole(numbers: Floats) -> bool:
    # The first few settle most columns without a pass over the rest.
    return not any((np.abs(np.modf(part)[0]) > 0).any() for part in (numbers[:100], numbers))


def _counts_up(numbers: Floats) -> bool:
    return bool(float(numbers[-1]) - float(numbers[0]) == len(numbers) - 1 and (numbers[1:] == numbers[:-1] + 1).all())


def _are_serials(numbers: Floats) -> bool:
    return _are_whole(numbers) and bool(np.median(numbers) >= 1e5) and len(np.unique(numbers)) > 0.9 * len(numbers)


def _classes(numbers: Floats) -> Floats | None:
    """The values of a column that has a few whole ones, each used several times."""
    if not _are_whole(numbers) or len(np.unique(numbers[:1000])) > _MOST_CLASSES + 1:
        return None
    found = np.unique(numbers[~np.isnan(numbers)])
    return found if 2 <= len(found) <= min(_MOST_CLASSES, len(numbers) / 3) else None
