"""Several columns as one category, whose levels are the combinations of their values."""

import numpy as np

from rwf.plugin import Array
from rwf_builtin.families.categorical import Categorical

_BLOCK_CELLS = 2**22


class Combination(Categorical):
    """Columns that spell one category between them, such as the 0/1 columns of its levels."""

    name = "combination"
    treatment = "one category in several columns"
    joint = True

    def __init__(self, x: Array, within: Array | None = None, patterns: Array | None = None) -> None:
        """`patterns` are the levels, (level, column). By default they are the distinct rows that lack no cell."""
        if patterns is None:
            complete = x[~np.isnan(x).any(axis=1)]
            patterns = np.unique(complete, axis=0) if len(complete) else np.nan_to_num(x[:1])
        self.patterns = patterns
        codes = self.codes(x)
        super().__init__(np.zeros((1, 1)) if np.isnan(codes).all() else codes, within)

    def codes(self, x: Array) -> Array:
        return matching_patterns(x, self.patterns)[:, None]

    def drawn(self, shares: Array, rng: np.random.Generator) -> Array | None:
        if (codes := super().drawn(shares, rng)) is None:
            return None
        rare = np.setdiff1d(np.arange(len(self.patterns)), self.levels)[:1].sum()  # any one stands for them all
        return np.asarray(self.patterns[np.where(np.isinf(codes[:, 0]), rare, codes[:, 0]).astype(int)])


def matching_patterns(x: Array, patterns: Array) -> Array:
    """For each row, the number of the one pattern that agrees with all the cells that it has; otherwise NaN."""
    distinct = [np.unique(column) for column in patterns.T]
    columns, values = np.repeat(np.arange(len(distinct)), list(map(len, distinct))), np.concatenate(distinct)
    spelled, codes = (patterns[:, columns] == values).astype(np.float32), np.empty(len(x))
    step = max(_BLOCK_CELLS // max(spelled.shape), 1)
    for first in range(0, len(x), step):
        rows = x[first : first + step]
        cells = (~np.isnan(rows)).sum(axis=1, keepdims=True)
        agrees = ((rows[:, columns] == values).astype(np.float32) @ spelled.T == cells) & (cells > 0)
        codes[first : first + step] = np.where(agrees.sum(axis=1) == 1, agrees.argmax(axis=1), np.nan)
    return codes
