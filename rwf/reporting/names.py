"""What each cluster is called: the name that it was given, or else a short one from its description."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from rwf.data.categories import UNTICKED
from rwf.plot.text import shortened
from rwf.reporting.topics import topic_words
from rwf.reporting.traits import direction, spoken, telling, yes_level
from rwf.summary.findings import Findings
from rwf.summary.profile import Profile

_SHORT, _LONG, _LONGEST_PART = 32, 40, 50
"""Of two traits together; of one that gives way to a less telling one; and of a column's or a level's name."""


def names_of(findings: Findings) -> list[str]:
    return with_defaults(findings, findings.given_names)


def with_defaults(findings: Findings, given: list[str], taken: Sequence[str] = ()) -> list[str]:
    """No default is the same as another name, or as one that is `taken`."""
    names, used = list(given), {name.casefold() for name in (*given, *taken)}
    words = topic_words(findings)
    for cluster in (cluster for cluster, name in enumerate(given) if not name):
        defaults = _defaults(findings, cluster, words[cluster])
        names[cluster] = next(name for name in defaults if name.casefold() not in used)
        used.add(names[cluster].casefold())
    return names


def called(findings: Findings, cluster: int) -> str:
    """In a sentence: "cluster 2", or "cluster 2 (Families)"."""
    return f"cluster {cluster}" + (f" ({name})" if (name := findings.given_names[cluster]) else "")


def _defaults(findings: Findings, cluster: int, words: list[str]) -> Iterator[str]:
    """The best first: two keywords or traits if they are short together, or else one; then more; then a count."""
    if len(findings.sizes) == 1:
        yield "all rows"
    known = (column for column in telling(findings.columns, cluster) if not np.isnan(column.shares[cluster]).all())
    traits = (_trait(column.as_shares(), cluster) for column in known)
    parts = [*words, *sorted(traits, key=lambda part: len(part) > _LONG)]
    first = 2 if len(", ".join(parts[:2])) <= _SHORT else 1
    yield from (", ".join(parts[:last]) for last in range(min(first, len(parts)) or 1, len(parts) + 1))
    stem = ", ".join(parts[:first]) or f"cluster {cluster}"
    yield from (stem if copy == 1 else f"{stem} ({copy})" for copy in count(1))


def _trait(column: Profile, cluster: int) -> str:
    name = shortened(column.called, _LONGEST_PART)
    if column.numbers:
        return f"{direction(column.numbers, cluster)} {name}"
    level = int(np.argmax(column.shares[cluster] - column.shares[-1]))
    said = column.levels[level]
    if len(column.levels) == 2 and (UNTICKED in column.levels or column.levels[yes_level(column)].lower() == "yes"):
        return name if level == yes_level(column) else f"no {name}"
    return f"{name} {spoken(shortened(said, _LONGEST_PART))}"
