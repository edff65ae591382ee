"""The other numbers of clusters in words: how well each is supported, and what would split or join."""

from dataclasses import dataclass

from rwf.errors import listed, on_command_line
from rwf.reporting.blocks import Points
from rwf.reporting.numbers import whole_percent
from rwf.summary.findings import Findings
from rwf.summary.levels import Nesting, alternatives_of, nesting_at

_WORTH_A_LOOK = 0.15
"""Of the best support."""
_MOST_LEVELS, _MOST_CHANGES, _MOST_BARS = 3, 3, 12


@dataclass(frozen=True)
class Bars:
    """Only a page can show it."""

    title: str
    bars: list[tuple[int, float, bool]]
    """A number of clusters, its support as a share of the best, and whether it is the answer's."""
    caption: str


def support_bars(findings: Findings) -> list[Bars]:
    support = findings.support["support"].dropna()
    if len(support) < 2 or "search" not in findings.fit.children:
        return []
    shown = support.iloc[:_MOST_BARS].sort_index() / support.max()
    bars = [(count, value, count == len(findings.sizes)) for count, value in shown.items()]
    caption = "The taller its bar, the likelier a number is to be the number of groups."
    return [Bars("How many clusters?", bars, caption)]


def other_answers(findings: Findings) -> Points:
    items = []
    for number, (nesting, evidence) in enumerate(alternatives_of(findings.fit, findings.labels), 1):
        told, count = changes(nesting, findings), nesting.shared.shape[1]
        if all(len(ours) == len(theirs) == 1 for ours, theirs in nesting.families()):
            told = f"{whole_percent(1 - nesting.nested)} of the rows change their cluster"
        elif any(len(ours) > 1 < len(theirs) for ours, theirs in nesting.families()):
            column = findings.splitter(nesting, None, list(range(count)))
            told += f", and {column} then tells most" if column else ""
        items.append(f"Alternative {number} has {count:,} clusters, on {evidence} evidence: {told}.")
    door = "--alternative 1" if on_command_line() else "`alternatives()`, or --alternative 1 of `rwf cluster`"
    return Points("Other answers", items, f"To take one, use {door}.")


def other_levels(findings: Findings, at_least: int = 0) -> Points:
    """Those worth a look, or `at_least` the next best."""
    fit, count, items = findings.fit, len(findings.sizes), []
    if "search" in fit.children:
        support, close = findings.support["support"], list(fit["search"].attrs.get("runners_up", ()))
        worthy = support.index[support > _WORTH_A_LOOK * support.max()] if count > 1 else ()
        next_best = support.index[: at_least + 1] if count > 1 else ()
        told = {count, 1, *(own.shared.shape[1] for own, _ in alternatives_of(fit, findings.labels))}
        for other in [other for other in dict.fromkeys([*close, *worthy, *next_best]) if other not in told][
            :_MOST_LEVELS
        ]:
            if nesting := nesting_at(fit, findings.labels, other):
                standing = "nearly as good" if other in close else "less well supported"
                standing = standing if other in close or other in worthy else "poorly supported"
                standing = "better supported" if support[other] > support.get(count, 1.0) else standing
                items.append(f"With {other} ({standing}), {changes(nesting, findings)}.")
    return Points("Other numbers of clusters", items)


def changes(nesting: Nesting, findings: Findings | None = None) -> str:
    """In terms of the present clusters. With `findings`, a split names its column."""
    families = [family for family in nesting.families() if len(family[0]) + len(family[1]) > 2]
    told = []
    for ours, theirs in families[:_MOST_CHANGES]:
        if len(ours) == 1:
            column = findings.splitter(nesting, ours[0], theirs) if findings else None
            told.append(f"cluster {ours[0]} splits in {len(theirs)}" + (f", mainly by {column}" if column else ""))
        else:
            ending = "join" if len(theirs) == 1 else f"are regrouped into {len(theirs)}"
            ending = "exchange rows" if len(theirs) == len(ours) else ending
            names = f"{listed(ours[:-1])} and {ours[-1]}" if len(ours) <= 6 else listed(ours, 5)
            told.append(f"clusters {names} {ending}")
    if rest := len(families) - len(told):
        told.append(f"and {rest:,} more {'change' if rest == 1 else 'changes'}")
    return "; ".join(told) or "the clusters are the same"
