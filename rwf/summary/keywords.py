"""The words that tell each cluster's texts from the others'.

A word's score is the correlation, over the rows, between having the word and being in the cluster (Yule's φ). It is 1
if all the cluster's texts have the word and no other does, and 0 for a word that is as common elsewhere.
"""

import math
import re
import unicodedata

import numpy as np
import pandas as pd

from rwf.plugin import Array
from rwf.summary.labels import evenly_spaced, members

_MOST_CHARACTERS, _FEWEST_ROWS = 10**7, 30
"""Of more text than this, as many rows are read from each cluster."""
_FUNCTION_WORDS = """
    about am an and any are as at be been but by can could did do does for from had has have he her him his i'd i'll i'm
    i've if in into is it it's its me my of on or our she so than that the their them there these they this those to
    us was we were what what's which will with would you your
"""
"""English ones, which a cluster's phrasing can favour though they name nothing. The score keeps most others down."""
_UNTELLING = frozenset(_FUNCTION_WORDS.split())
_UNSPACED = re.compile("([\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]+)")
"""Thai, Lao, Burmese, Khmer, Japanese and Chinese have no spaces. Pairs of characters stand in for their words."""


def keywords(texts: Array, labels: Array) -> pd.DataFrame:
    """`cluster`, `word` and `score`, by cluster and then by falling score. Only what is beyond chance is listed."""
    clusters, rows = int(labels.max()) + 1, _rows_to_read(texts, labels)
    each = [words(text) for text in texts[rows]]
    codes, vocabulary = pd.factorize(np.array([word for own in each for word in own], object))
    owners = np.repeat(labels[rows].astype(np.int64), [len(own) for own in each])
    cells, both = np.unique(codes * clusters + owners, return_counts=True)
    word, cluster = np.divmod(cells, clusters)
    uses, sizes = np.bincount(codes), np.bincount(labels[rows])
    score, evidence = _association(both, uses[word], sizes[cluster], len(rows))
    # The largest of so many chi-squares is about twice the logarithm of their number.
    telling = (score > 0) & (both > 1) & (evidence > 2 * math.log(max(2, int((uses > 1).sum()))))
    found = pd.DataFrame({"cluster": cluster, "word": vocabulary[word], "score": score})[telling]
    return found.sort_values(["cluster", "score", "word"], ascending=[True, False, True], ignore_index=True)


def words(text: str) -> set[str]:
    """In lower case, without numbers, single letters and function words."""
    found = set[str]()
    for token in unicodedata.normalize("NFKC", text).lower().translate(_SEPARATORS).split():
        for place, part in enumerate([token] if token.isascii() else _UNSPACED.split(token)):
            if place % 2:
                found.update(part[first : first + 2] for first in range(max(1, len(part) - 1)))
            elif len(word := part.strip("'")) > 1 and not word.isdigit():
                found.add(word)
    return found - _UNTELLING


class _Separators(dict[int, str]):
    """For `str.translate`. A regular expression's `\\w` would cut words at the vowel signs of Indian scripts."""

    def __missing__(self, code: int) -> str:
        return self.setdefault(code, chr(code) if unicodedata.category(chr(code))[0] in "LMN" else " ")


_SEPARATORS = _Separators({ord("'"): "'", ord("’"): "'"})


def _rows_to_read(texts: Array, labels: Array) -> Array:
    """A row with no text says nothing for or against a word."""
    lengths = np.fromiter(map(len, texts), int, len(texts))
    if lengths.sum() <= _MOST_CHARACTERS:
        return np.flatnonzero(lengths)
    groups = [rows[lengths[rows] > 0] for rows in members(labels)]
    each = max(_FEWEST_ROWS, int(_MOST_CHARACTERS / lengths[lengths > 0].mean() / len(groups)))
    return np.concatenate([rows[evenly_spaced(len(rows), each)] for rows in groups if len(rows)])


def _association(both: Array, uses: Array, sizes: Array, rows: int) -> tuple[Array, Array]:
    """φ and the likelihood ratio statistic G² (Dunning 1993) of each two-by-two table."""
    observed = np.array([both, uses - both, sizes - both, rows - uses - sizes + both], float)
    having, inside = np.array([uses, rows - uses], float), np.array([sizes, rows - sizes], float)
    expected = (having[:, None] * inside).reshape(observed.shape) / max(rows, 1)
    score = rows * (both - expected[0]) / np.sqrt(np.maximum(having.prod(axis=0) * inside.prod(axis=0), 1))
    ratios = np.divide(observed, expected, out=np.ones(observed.shape), where=observed > 0)
    return score, 2 * (observed * np.log(ratios)).sum(axis=0)
