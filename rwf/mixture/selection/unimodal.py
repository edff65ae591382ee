"""One group need not be Gaussian. Its columns may each have any one-peaked shape, joined by a Gaussian copula."""

import math
from statistics import NormalDist

import numpy as np

from rwf.mixture.selection.valleys import untied
from rwf.plugin import Array

_BIN = 0.25
"""In normal scores. Narrower bins cost more in noise than they gain in shape."""
_SHAPE_PARAMETERS = 2
"""What a margin pays for beyond a normal one's: its skew and its tails."""


def normal_scores(x: Array) -> Array:
    """Each column's ranks as normal quantiles. Ties are broken at random, and gaps stay."""
    scores, rng, quantiles = np.full(x.shape, np.nan), np.random.default_rng(0), dict[int, Array]()
    for column, own in zip(x.T, scores.T, strict=True):
        rows = rng.permutation(np.flatnonzero(~np.isnan(column)))
        if len(rows) not in quantiles:
            quantiles[len(rows)] = np.array([NormalDist().inv_cdf((at + 0.5) / len(rows)) for at in range(len(rows))])
        own[rows[np.argsort(column[rows], kind="stable")]] = quantiles[len(rows)]
    return scores


def log_jacobian(values: Array) -> float:
    """From a column's normal scores to its own units, under its best one-peaked density, less what that overfits."""
    values = np.sort(untied(values[~np.isnan(values), None])[:, 0])
    rows, spread = len(values), np.std((values - values[0]) / (span := values[-1] - values[0])) * span
    cuts = np.unique([round(NormalDist().cdf(score) * (rows - 1)) for score in np.arange(-5, 5, _BIN)])
    edges = np.unique(
        (values[cuts] + values[np.minimum(cuts + 1, rows - 1)] * (cuts > 0) + values[0] * (cuts == 0)) / 2
    )
    edges = np.unique([values[0], *edges, values[-1]])
    counts, widths = np.histogram(values, edges)[0], np.diff(edges)
    rising, falling = _monotone(counts, widths), _monotone(counts[::-1], widths[::-1])[::-1]
    free = float((rising + falling).max()) - rows * math.log(rows) - _SHAPE_PARAMETERS
    return max(free + rows * math.log(math.tau * math.e) / 2, -rows * math.log(spread))


def _monotone(counts: Array, widths: Array) -> Array:
    """For each number of leading bins, the log-likelihood of the best rising histogram, less ½ for each step."""
    steps: list[tuple[float, float]] = []
    totals = [0.0]
    for count, width in zip(counts.tolist(), widths.tolist(), strict=True):
        while steps and steps[-1][0] * width >= count * steps[-1][1]:  # pool adjacent violators
            count, width = count + steps[-1][0], width + steps.pop()[1]
        steps.append((count, width))
        totals.append(sum(rows * math.log(rows / span) - 0.5 for rows, span in steps if rows))
    return np.array(totals)
