"""A column's profile in plain words: "high income (about 82,000)", "no children", "school mostly graduate (81%)"."""

from collections.abc import Sequence

import numpy as np

from rwf.data.categories import UNTICKED
from rwf.errors import counted
from rwf.plugin import Array
from rwf.reporting.numbers import rounded, whole_percent
from rwf.summary.profile import Numbers, Profile, traits

_MOSTLY, _MOSTLY_ONE_OF_TWO, _MOSTLY_ONE_VALUE = 0.6, 0.8, 0.75
_CLEAR_LEAN, _SLIGHT_LEAN = 0.2, 0.07
"""Of a rank from ½: for normals, a difference of three quarters of a standard deviation, and of a quarter."""
_NOTABLE_SHARE = 0.05
_WIDER = 1.5
_MIDDLING = "middling"
_FEW_VALUES = 0.15
"""If this share of all rows has one value, the column is a code or a count, and "always" suits it."""


def sentence(
    columns: Sequence[Profile], sizes: Array, cluster: int, weighted: Array | None = None, topic: str = ""
) -> str:
    share = whole_percent(sizes[cluster] / sizes.sum() if weighted is None else weighted[cluster])
    size = f"{counted(sizes[cluster], 'row')}, {share}{'' if weighted is None else ' by weight'}"
    if len(sizes) == 1 or not (columns or topic):
        return size
    return f"{size}: {description(columns, cluster, topic)}"


def description(columns: Sequence[Profile], cluster: int, topic: str = "") -> str:
    """A `topic` comes before the columns."""
    phrases = [phrase(column, cluster) for column in telling(columns, cluster)]
    return "; ".join(filter(None, [topic, ", ".join(phrases)])) or "no single column sets them apart"


def telling(columns: Sequence[Profile], cluster: int) -> list[Profile]:
    return traits(columns, cluster) or _leanings(columns, cluster)


def phrase(column: Profile, cluster: int) -> str:
    if np.isnan(column.shares[cluster]).all():
        return f"{column.called} not known"
    if (column := column.as_shares()).numbers:
        return _of_numbers(column.called, column.numbers, cluster)
    return f"{column.called} {of_levels(column, cluster)}"


def yes_level(column: Profile) -> int:
    """Of two levels, the one whose share says it all."""
    if UNTICKED in column.levels:
        return 1 - column.levels.index(UNTICKED)
    return max((0, 1), key=lambda level: column.levels[level].lower() in ("yes", "y", "true", "t", "1"))


def spoken(level: str) -> str:
    """In quotes if its words would run into the sentence's."""
    return f"“{level}”" if " " in level or "," in level else level


def lean(numbers: Numbers, cluster: int) -> float:
    """From −½, below all other rows, to ½."""
    return float(numbers.rank[cluster] - 0.5)


def direction(numbers: Numbers, cluster: int) -> str:
    """High, low or middling. With other clusters on both sides, it takes a clear lean not to be middling."""
    medians, leaning = numbers.quartiles[1, :-1], lean(numbers, cluster)
    between = (medians < medians[cluster]).any() and (medians > medians[cluster]).any()
    return _MIDDLING if abs(leaning) < (_CLEAR_LEAN if between else _SLIGHT_LEAN) else "high" if leaning > 0 else "low"


def _leanings(columns: Sequence[Profile], cluster: int) -> list[Profile]:
    """A few rows prove nothing against chance, but can still be described by where they lie beyond all others."""
    return [column for column in columns if column.numbers and abs(lean(column.numbers, cluster)) > 0.49][:3]


def _of_numbers(name: str, numbers: Numbers, cluster: int) -> str:
    (low, median, high), overall = numbers.quartiles[:, cluster], numbers.quartiles[:, -1]
    medians, leaning, alike = numbers.quartiles[1, :-1], lean(numbers, cluster), numbers.at_median[cluster]
    value = rounded(median, np.nanmax(medians) - np.nanmin(medians))
    if alike >= _MOSTLY_ONE_VALUE and median == 0 == numbers.least and leaning <= 0:
        return f"no {name}" if alike > 1 - 1e-9 else f"mostly no {name}"
    if alike > 1 - 1e-9 and numbers.at_median[-1] > _FEW_VALUES:
        return f"{name} always {value}"
    detail = value if alike > 1 - 1e-9 else f"mostly {value}" if alike >= _MOSTLY_ONE_VALUE else f"about {value}"
    if abs(leaning) < _SLIGHT_LEAN and high - low > _WIDER * (overall[2] - overall[0]):
        return f"widely varying {name}"
    below, above = np.sum(medians < median), np.sum(medians > median)
    if (word := direction(numbers, cluster)) == _MIDDLING:
        return f"middling {name} ({detail})"
    if not (
        below if leaning > 0 else above
    ):  # most rows of most clusters have one value, so only the mean shows the difference
        detail = f"{rounded(numbers.mean[cluster], np.nanmax(numbers.mean) - np.nanmin(numbers.mean))} on average"
    if abs(leaning) < _CLEAR_LEAN:
        return f"rather {word} {name} ({detail})"
    # "Highest" needs a median above three quarters of the rows of every other cluster.
    others = np.delete(numbers.quartiles[2 if leaning > 0 else 0, :-1], cluster)
    alone = len(others) > 1 and (np.sign(leaning) * (median - others) > 0).all()
    return f"{word}{'est' * bool(alone)} {name} ({detail})"


def of_levels(column: Profile, cluster: int) -> str:
    shares, overall, levels = column.shares[cluster], column.shares[-1], list(map(spoken, column.levels))
    if UNTICKED in levels:
        levels = ["not ticked" if level == UNTICKED else "ticked" if column.caption else level for level in levels]
    excess = shares - overall
    first, second = np.argsort(-excess, kind="stable")[:2].tolist()
    if np.count_nonzero(shares) == 1:
        return f"always {levels[int(np.argmax(shares))]}"
    if shares[first] >= _MOSTLY:
        return f"mostly {levels[first]} ({whole_percent(shares[first])})"
    if column.ordered and (run := _usual_run(shares, overall)):
        return f"mostly {levels[run.start]} to {levels[run.stop - 1]} ({whole_percent(shares[run].sum())})"
    if len(levels) > 2 and excess[second] > _NOTABLE_SHARE and shares[[first, second]].sum() >= _MOSTLY_ONE_OF_TWO:
        both = whole_percent(shares[[first, second]].sum())
        return f"mostly {levels[first]} or {levels[second]} ({both})"
    rarest = int(np.argmin(excess))
    if len(levels) > 2 and -excess[rarest] > excess[first] and shares[rarest] < overall[rarest] / 2:
        name = levels[rarest]
        return f"seldom {name} ({whole_percent(shares[rarest])})" if shares[rarest] else f"never {name}"
    if excess[first] < _NOTABLE_SHARE and shares[first] < _WIDER * overall[first]:
        return "much as in all rows"
    against = f"{whole_percent(shares[first])} against {whole_percent(overall[first])} overall"
    return f"more often {levels[first]} ({against})"


def _usual_run(shares: Array, overall: Array) -> slice | None:
    """Of the runs of neighbouring levels that hold most of a cluster, the one that is most particular to it."""
    runs = (slice(first, last) for last in range(len(shares) + 1) for first in range(last - 1))
    usual = (run for run in runs if shares[run].sum() >= _MOSTLY and shares[run.start] and shares[run.stop - 1])
    best = max(usual, key=lambda run: (shares - overall)[run].sum(), default=None)
    return best if best and (shares - overall)[best].sum() > _NOTABLE_SHARE else None
