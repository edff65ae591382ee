"""Rules as a `CASE` expression in standard SQL. Every name and value is quoted, so a user's text stays text."""

import math
from collections.abc import Sequence

from rwf.data import DataSettings, Table
from rwf.data.codes import means
from rwf.data.spelling import plain_number
from rwf.summary.rules import Condition, Rule

_TRUTHS = {"true": "1", "false": "0"}
"""How a database with no type for them holds truth values."""


def case_expression(rules: Sequence[Rule], table: Table, settings: DataSettings, names: Sequence[str] | None) -> str:
    """It gives the cluster's number, or its name. Codes that the fit took for missing are missing here too."""
    lines = ["CASE"]
    for rule in rules:
        tests = [_test(name, own, table, settings) for name, own in rule.conditions.items()]
        result = rule.cluster if names is None else _literal(names[rule.cluster])
        lines += ["  WHEN " + ("\n    AND ".join(tests) or "1 = 1"), f"    THEN {result}"]
    return "\n".join([*lines, "END"])


def _test(name: str, condition: Condition, table: Table, settings: DataSettings) -> str:
    column = '"' + name.replace('"', '""') + '"'
    if condition.levels is not None:
        return _of_category(column, condition.levels, condition.missing, table.levels[name])
    bounds = [f"{column} > {_number(condition.low)}"] if math.isfinite(condition.low) else []
    bounds += [f"{column} <= {_number(condition.high)}"] if math.isfinite(condition.high) else []
    # Only a code on the wrong side of the bounds needs a mention.
    codes = [
        code for code in _codes(name, table, settings) if (condition.low < code <= condition.high) != condition.missing
    ]
    coded = [f"{column} {'IN' if condition.missing else 'NOT IN'} ({', '.join(map(_number, codes))})"] if codes else []
    if not condition.missing:
        return " AND ".join([*bounds, *coded])
    return f"({' OR '.join([' AND '.join(bounds), f'{column} IS NULL', *coded])})"


def _of_category(column: str, codes: frozenset[int], missing: bool, levels: Sequence[str]) -> str:
    """The side of the missing cells is all that the other is not, so it takes unseen levels too."""
    named = [level for code, level in enumerate(levels) if (code in codes) != missing]
    are_words = all(plain_number(level) is None and level.lower() not in _TRUTHS for level in levels)
    if are_words and len({level.casefold() for level in levels}) == len(levels):
        # As for the reader, MALE is Male. A database may lower only ASCII, so it lowers other letters on both sides.
        cell = f"LOWER(TRIM({column}))"
        values = [_literal(level.lower()) if level.isascii() else f"LOWER({_literal(level)})" for level in named]
    else:
        aliases = [_TRUTHS[level.lower()] for level in named if level.lower() in _TRUTHS]
        cell, values = column, [_literal(level) for level in (*named, *(own for own in aliases if own not in levels))]
    return (
        f"({cell} NOT IN ({', '.join(values)}) OR {column} IS NULL)" if missing else f"{cell} IN ({', '.join(values)})"
    )


def _codes(name: str, table: Table, settings: DataSettings) -> list[float]:
    stated = [code for key, own in (settings.missing_codes or {}).items() if means(key, name) for code in own]
    numbers = {plain_number(code) for code in (*stated, *(settings.missing_values or ()))}
    guessed = table.guessed_codes.get(name, ())
    return sorted({*guessed, *(number for number in numbers if number is not None and math.isfinite(number))})


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
