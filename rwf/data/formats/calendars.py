"""The dates and durations of SPSS, Stata and SAS, which are numbers that a display format gives a meaning."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rwf.data.raw import Floats

Calendar = Mapping[str, Callable[[Floats], Any]]
"""From a pattern for a format's name to what turns its numbers into times. The first that matches holds."""

_DAY = 86_400
_LONGEST_SPAN = 2**48
"""In milliseconds: about 9,000 years, beyond which a number is no time that can be written."""


def _span(seconds: Floats) -> Any:
    milliseconds = np.round(1000 * np.where(np.abs(seconds) < _LONGEST_SPAN / 1000, seconds, np.nan))
    return milliseconds.astype("timedelta64[ms]")


def _since(origin: str, seconds_each: float, counts: Floats) -> Any:
    return np.datetime64(origin, "ms") + _span(counts * seconds_each)


def _months(months_each: int, counts: Floats) -> Any:
    months = np.where(np.abs(counts) * months_each < _LONGEST_SPAN / (31_000 * _DAY), counts // 1 * months_each, np.nan)
    return (np.datetime64("1960-01") + months.astype("timedelta64[M]")).astype("datetime64[ms]")


def _weeks(counts: Floats) -> Any:
    """Stata's year has 52, of which the last is longer."""
    return _months(12, counts // 52) + _span(counts % 52 * 7 * _DAY)


def _clock(seconds_each: float, counts: Floats) -> Any:
    """Times of day, unless one lies outside a day, which shows that they are durations."""
    seconds = counts * seconds_each
    if ((seconds < 0) | (seconds >= _DAY)).any():
        return _span(seconds)
    return pd.Series(_since("1960-01-01", 1, seconds)).dt.time.to_numpy()


SPSS: Calendar = {
    r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR": partial(_since, "1582-10-14", 1),
    r"[DM]TIME": _span,
    r"TIME": partial(_clock, 1),
}
STATA: Calendar = {
    r"%-?t[cC][Hh][Hh]:MM(:SS)?$": lambda counts: _clock(1, counts / 1000 % _DAY),
    r"%-?t[cC]": partial(_since, "1960-01-01", 0.001),
    r"%-?t?d": partial(_since, "1960-01-01", _DAY),
    r"%-?tw": _weeks,
    r"%-?tm": partial(_months, 1),
    r"%-?tq": partial(_months, 3),
    r"%-?th": partial(_months, 6),
}
SAS: Calendar = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|NLDATM|([BE]|IS)8601D[NTXZ]": partial(_since, "1960-01-01", 1),
    r"(DATE|DDMMYY.?|MMDDYY.?|YYMMDD.?|MMYY.?|YYMM.?|YYQR?.?|YYMON|MONYY|JULIAN|WEEKDAT[EX]|WORDDAT[EX]|NLDATE[A-Z]*"
    r"|([BE]|IS)8601DA|YEAR|QTRR?|MONTH|MONNAME|WEEKDAY|DOWNAME|DAY)[\d.]*$": partial(_since, "1960-01-01", _DAY),
    r"TOD[\d.]*$": lambda counts: _clock(1, counts % _DAY),
    r"(TIME|TIMEAMPM|HHMM|HOUR|MMSS|([BE]|IS)8601TM)[\d.]*$": partial(_clock, 1),
}


def as_times(numbers: Floats, display_format: str, calendar: Calendar) -> Any:
    """None if the format is not that of a time."""
    return next((read(numbers) for formats, read in calendar.items() if re.match(formats, display_format)), None)
