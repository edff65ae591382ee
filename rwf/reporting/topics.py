"""Clusters of texts and embeddings in words: by their keywords and their typical rows."""

from collections.abc import Iterable

import numpy as np

from rwf.errors import spelled
from rwf.summary.findings import Findings
from rwf.summary.keywords import words

_NAMED_WORDS, _EXAMPLES = 5, 3
_WORTH_NAMING = 0.4
"""Of the score of a cluster's best word."""
_STEM = 4
"""Of words that share so many letters and differ only in their endings, such as "card" and "cards", one is named."""
_LONGEST_WORD, _LONGEST_EXAMPLE = 30, 160


def topic_words(findings: Findings) -> list[list[str]]:
    """The few that a sentence names, for each cluster."""
    found: list[list[str]] = [[] for _ in findings.sizes]
    for cluster, own in findings.keywords.groupby("cluster") if findings.texts is not None else ():
        for word in own["word"][own["score"] >= _WORTH_NAMING * own["score"].max()]:
            if len(found[cluster]) < _NAMED_WORDS and not any(_share_a_stem(word, other) for other in found[cluster]):
                found[cluster].append(_cut(word, _LONGEST_WORD))
    return found


def topics(findings: Findings) -> list[str]:
    """What a cluster's sentence says before its columns. Empty for a table with neither texts nor an embedding."""
    if findings.texts is not None:
        return [", ".join(own) or "no word sets them apart" for own in topic_words(findings)]
    if not findings.embeddings:
        return [""] * len(findings.sizes)
    names = findings.summary["row"].values
    each = ([_cut(str(name), _LONGEST_WORD) for name in names[rows[:_EXAMPLES]]] for rows in findings.typical_rows)
    return [f"typical {'rows are' if len(own) > 1 else 'row is'} {', '.join(own)}" for own in each]


def examples(findings: Findings) -> list[list[str]]:
    """The texts of each cluster's most typical rows."""
    texts = findings.texts
    return [] if texts is None else [_different(texts[rows])[:_EXAMPLES] for rows in findings.typical_rows]


def caption(findings: Findings) -> str:
    if findings.texts is not None:
        return "The words are those that best tell a cluster from the others, and the quotes are its most typical rows."
    if not findings.embeddings:
        return ""
    counting = "Rows are counted from 0. " * np.issubdtype(findings.summary["row"].dtype, np.integer)
    return counting + spelled(
        "An embedding's single numbers mean nothing. If a column holds the rows' texts, name it in --text."
    )


def _different(texts: Iterable[str]) -> list[str]:
    """The first of those that have the same words."""
    firsts: dict[frozenset[str], str] = {}
    for text in filter(None, (_cut(text, _LONGEST_EXAMPLE) for text in texts)):
        firsts.setdefault(frozenset(words(text)), text)
    return list(firsts.values())


def _share_a_stem(word: str, other: str) -> bool:
    shorter, longer = sorted((word, other), key=len)
    return len(shorter) >= _STEM and longer.startswith(shorter[: max(_STEM, len(shorter) - 1)])


def _cut(text: str, most: int) -> str:
    """On one line."""
    line = " ".join(text.split())
    return line if len(line) <= most else f"{line[: most - 1]}…"
