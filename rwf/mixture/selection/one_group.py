"""One group need not be Gaussian. Its columns may each have any one-peaked shape, joined by a Gaussian copula."""

import math
from statistics import NormalDist

import numpy as np

from rwf.mixture.model import columns_of
from rwf.mixture.selection.fitting import leader, membership_of
from rwf.mixture.selection.forms import FormFits, FormFitters
from rwf.mixture.selection.sample import SearchSample, design_of
from rwf.plugin import Array, heaping_step

_BIN = 0.25
"""In normal scores. Narrower bins cost more in noise than they gain in shape."""
_MOST_COLUMNS = 60
_SHAPE_PARAMETERS = 2
"""What a margin pays for beyond a normal one's: its skew and its tails."""


def rival_measures(sample: SearchSample, fits: FormFits) -> dict[str, float]:
    """How far the best clusters beat one such group, and how much clusters still gain once the margins are normal."""
    count = max(set(fits.at) - {1}, key=lambda count: fits.best(count).bic)
    best, x = fits.best(count), fits.fitters.rows.x
    block, continuous = best.form.blocks[0], fits.fitters.points[best.form.scale].continuous
    if not (best.a_density and block.family.continuous and _MOST_COLUMNS >= continuous.shape[1] == len(block.columns)):
        return {"has_rival": 0.0, "over_rival": 0.0, "over_normal_scores": 0.0}
    scores = x.copy()
    scores[:, block.columns] = _normal_scores(columns_of(x, block))
    forms = [form for form in design_of(sample.loss, sample.table, scores).forms if not form.votes_only]
    fitters = FormFitters(sample, [own for own in forms if own.scale == forms[0].scale], scores, fits.threads.stop)
    one = max((fitter.best_of([np.ones((1, len(x)))]) for fitter in fitters.drawable), key=lambda fit: fit.bic)
    margins = sum(_log_jacobian(column) for column in columns_of(x, block).T)
    starts = [membership_of(leader(fits.at[own]).labels, own) for own in {2, count}]
    clustered = max(own.best_of([start]).bic for start in starts for own in (fitters.of(one), fitters.drawable[-1]))
    over = {"over_rival": best.aic - one.aic - margins, "over_normal_scores": clustered - one.bic}
    return {"has_rival": 1.0} | {name: math.asinh(gain / 5) for name, gain in over.items()}


def untied(z: Array) -> Array:
    """Equal values spread out as far as the midpoints to their neighbours, so that rounding leaves no empty space."""
    z, rng = z.copy(), np.random.default_rng(0)
    for column in z.T:
        values, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        if 1 < len(values) < len(column):
            edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
            reach = heaping_step(column) / 2
            low, high = np.minimum(edges[:-1], values - reach), np.maximum(edges[1:], values + reach)
            spread = low[places] + rng.random(len(column)) * (high - low)[places]
            column[:] = np.where(counts[places] > 1, spread, column)
    return z


def _normal_scores(x: Array) -> Array:
    """Each column's ranks as normal quantiles. Ties are broken at random, and missing cells stay."""
    scores, rng, quantiles = np.full(x.shape, np.nan), np.random.default_rng(0), dict[int, Array]()
    for column, own in zip(x.T, scores.T, strict=True):
        rows = rng.permutation(np.flatnonzero(~np.isnan(column)))
        if len(rows) not in quantiles:
            quantiles[len(rows)] = np.array([NormalDist().inv_cdf((at + 0.5) / len(rows)) for at in range(len(rows))])
        own[rows[np.argsort(column[rows], kind="stable")]] = quantiles[len(rows)]
    return scores


def _log_jacobian(values: Array) -> float:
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
    # scipy's isotonic regression would have to be called anew for each number of bins.
    steps: list[tuple[float, float]] = []
    totals = [0.0]
    for count, width in zip(counts.tolist(), widths.tolist(), strict=True):
        while steps and steps[-1][0] * width >= count * steps[-1][1]:  # pool adjacent violators
            count, width = count + steps[-1][0], width + steps.pop()[1]
        steps.append((count, width))
        totals.append(sum(rows * math.log(rows / span) - 0.5 for rows, span in steps if rows))
    return np.array(totals)
