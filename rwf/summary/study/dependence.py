"""Pairs of columns that go together within clusters, though the form takes them to be independent there.

Each pair's table is set against the one that the clusters imply, by Pearson's chi-square: the bivariate residual of
latent class analysis. Numbers enter by their quarters.
"""

import numpy as np
import pandas as pd

from rwf.plugin import Array
from rwf.summary.labels import evenly_spaced
from rwf.summary.study.draws import StudyDraws

_MOST_COLUMNS, _MOST_ROWS, _MOST_LEVELS, _BINS = 100, 20_000, 7, 4
_FALSE_ALARM = 0.05
"""At most about the chance that any pair is named where none goes together."""
_WEAK = 0.1
"""Cohen's w of a small effect. In a long table, less is beyond chance and still too little to make a cluster."""


def dependence(draws: StudyDraws) -> pd.DataFrame:
    """By pair, the most dependent first. Empty for a very wide table, and where covariates would explain a pair."""
    from scipy.special import chdtrc

    table, lines = draws.table, []
    blocks = draws.mixtures[0].form.blocks
    block_of = {int(place): number for number, block in enumerate(blocks) for place in block.columns}
    if isinstance(table.values, np.ndarray) and len(block_of) <= _MOST_COLUMNS and not draws.conditions.covariates:
        rows = evenly_spaced(table.rows, _MOST_ROWS)
        weights, responsibilities = draws.central.weights[0, rows], draws.central.responsibilities[0][:, rows]
        weights = weights * weights.sum() / (weights @ weights)  # so they add up to the effective number of rows
        levels = {place: _levels(table.values[rows, place], table.columns[place] in table.levels) for place in block_of}
        for first, second in ((a, b) for a in sorted(block_of) for b in sorted(block_of) if a < b):
            if block_of[first] != block_of[second] or blocks[block_of[first]].family.independent:
                statistic, freedom, count = _residual(levels[first], levels[second], responsibilities * weights)
                if freedom:
                    strength = np.sqrt(max(statistic - freedom, 0) / count)
                    names = table.columns[first], table.columns[second]
                    lines.append((*names, statistic / freedom, strength, float(chdtrc(freedom, statistic))))
    frame = pd.DataFrame(lines, columns=["column", "other", "residual", "strength", "pvalue"])
    frame["dependent"] = (frame["pvalue"] * len(frame) < _FALSE_ALARM) & (frame["strength"] >= _WEAK)
    return frame.sort_values("strength", ascending=False, kind="stable", ignore_index=True)


def _levels(values: Array, category: bool) -> Array:
    """Each row's level or bin, or −1. A category's rarer levels count as one."""
    present = ~np.isnan(values)
    distinct, codes, counts = np.unique(values[present], return_inverse=True, return_counts=True)
    if category:
        codes = np.minimum(np.argsort(np.argsort(-counts, kind="stable")), _MOST_LEVELS - 1)[codes]
    elif len(distinct) > _MOST_LEVELS:
        codes = (_BINS * (np.cumsum(counts) - counts / 2) / counts.sum()).astype(int)[codes]
    levels = np.full(len(values), -1)
    levels[present] = codes
    return levels


def _residual(first: Array, second: Array, shares: Array) -> tuple[float, int, float]:
    """The chi-square, its degrees of freedom, and the weight of the rows that have both."""
    both = (first >= 0) & (second >= 0)
    cells = first[both] * _MOST_LEVELS + second[both]
    tables = np.array([np.bincount(cells, own[both], _MOST_LEVELS**2) for own in shares])
    tables = tables.reshape(-1, _MOST_LEVELS, _MOST_LEVELS)
    down, across, observed = tables.sum(axis=2), tables.sum(axis=1), tables.sum(axis=0)
    expected = (down.T / (down.sum(axis=1) + 1e-300)) @ across
    freedom = np.prod([own.any(axis=0).sum() - 1 for own in (down, across)]) if both.any() else 0
    # One row in a cell that expects next to none would pass for strong evidence.
    return float(((observed - expected) ** 2 / np.maximum(expected, 1)).sum()), int(freedom), float(observed.sum())
