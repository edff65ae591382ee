"""Which columns predict a row's cluster: a multinomial logit, with the mixture held fixed (Bakk and Kuha 2018).

It maximises Σ_i w_i·log Σ_k p_k(z_i)·f_k(x_i), where f_k is in proportion to a row's responsibility over the share.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rwf.data.aside import AsideColumn
from rwf.errors import InputError, RwfWarning, counted, listed
from rwf.plugin import Array
from rwf.summary.study.draws import Estimates, Refits, StudyDraws

_RIDGE = 1e-4
"""Too weak to move an estimate that the rows support, but it keeps the others finite."""
_DRIFT = 1.0
"""Log odds that move so much when the ridge is cut a hundredfold have no finite best value."""
_MOST_STEPS, _LONGEST_STEP = 100, 3.0
_PERFECT = 0.02
"""The rows' total doubt about a cluster, as a share of its size, below which the predictors leave none."""


class Terms(NamedTuple):
    """The predictors as a regression takes them."""

    names: list[str]
    rows: Array
    """Those that have every predictor."""
    values: Array
    """(row, term): 1, the standardised numbers, and indicators of each category's levels but the first."""
    to_units: Array
    """Coefficients times this are in the columns' own units."""

    @classmethod
    def of(cls, columns: Sequence[AsideColumn], weights: Array) -> "Terms":
        rows = np.flatnonzero(~np.isnan([column.values for column in columns]).any(axis=0) & (weights > 0))
        terms = [("intercept", np.ones(len(rows)), 0.0, 1.0)]
        for name, values, levels in columns if len(rows) else ():
            if levels:
                seen = np.unique(values[rows]).astype(int)[1:]
                terms += [(f"{name}={levels[level]}", values[rows] == level, 0.0, 1.0) for level in seen]
            else:
                terms.append((name, values[rows], values[rows].mean(), values[rows].std() or 1.0))
        names, values, centers, scales = (np.array(own) for own in zip(*terms, strict=True))
        if len(rows) < 2 * len(names):
            raise InputError(
                f"Only {counted(len(rows), 'row')} have all of {listed(column.name for column in columns)}, too few "
                f"for {counted(len(names), 'term')}. Name fewer predictors, or merge their levels."
            )
        values = (values.T - centers) / scales
        if (idle := np.abs(np.diag(np.linalg.qr(values, mode="r"))) < 1e-7 * np.sqrt(len(rows))).any():
            raise InputError(
                f"The predictor {str(names[idle][0])!r} follows from those before it, so their effects cannot be told "
                "apart. Leave one of them out."
            )
        to_units = np.diag(1 / scales)
        to_units[:, 0] -= centers / scales
        return cls(names.tolist(), rows, values, to_units)


def log_odds(draws: StudyDraws, terms: Terms, level: float) -> Estimates:
    """(cluster from 1, term), against cluster 0."""
    best = _maximized(draws.central, terms, np.zeros((1, draws.clusters - 1, len(terms.names))), _RIDGE)
    drift = (_maximized(draws.central, terms, best, _RIDGE / 100) - best)[0]
    unbounded = np.where(np.abs(drift) > _DRIFT, np.sign(drift), 0)
    if unbounded.any():
        _report_separation(terms, _shares(best, terms.values)[0], drift)
    each = draws.of_each(lambda refits: _maximized(refits, terms, best.repeat(len(refits.weights), axis=0), _RIDGE))
    estimate, low, high = draws.interval(best[0] @ terms.to_units, each @ terms.to_units, level)
    # Reweighting never fills an empty cell, so the draws show neither end of such an interval.
    return Estimates(
        np.where(unbounded, np.copysign(np.inf, unbounded), estimate),
        np.where(unbounded, np.where(unbounded < 0, -np.inf, np.nan), low),
        np.where(unbounded, np.where(unbounded > 0, np.inf, np.nan), high),
    )


def _report_separation(terms: Terms, shares: Array, drift: Array) -> None:
    every = np.vstack([0 * drift[0], drift])
    reach = np.ptp(every, axis=0)[1:]
    named = listed(repr(name) for name, own in zip(terms.names[1:], reach, strict=True) if own > reach.max() / 2)
    doubts = np.minimum(shares, 1 - shares).sum(axis=1) / shares.sum(axis=1)
    if doubts.min() < _PERFECT:
        raise InputError(
            f"The predictor {named} separates cluster {int(doubts.argmin())} perfectly from the others, so its odds "
            "are infinite. Leave it out of the predictors; to describe it, name it in --outcomes."
        )
    warnings.warn(
        f"The predictor {named} all but rules out some cluster, so some of its log odds are infinite. "
        "Merge that level with another, or leave the column out of the predictors.",
        RwfWarning,
        stacklevel=4,
    )


def _shares(coefficients: Array, values: Array) -> Array:
    """(fit, cluster, row)"""
    logits = np.zeros((len(coefficients), coefficients.shape[1] + 1, len(values)))
    logits[:, 1:] = (coefficients.reshape(-1, values.shape[1]) @ values.T).reshape(*coefficients.shape[:2], -1)
    logits -= logits.max(axis=1, keepdims=True)
    np.exp(logits, out=logits)
    return np.asarray(np.divide(logits, logits.sum(axis=1, keepdims=True), out=logits))


def _maximized(refits: Refits, terms: Terms, start: Array, ridge: float) -> Array:
    """Newton's steps. One that loses is halved. Where the objective is not concave, EM's curvature stands in."""
    z, weights = terms.values, refits.weights[:, terms.rows]
    densities = refits.responsibilities[:, :, terms.rows] / (refits.sizes[:, :, None] + 1e-300)
    best, trial, fits = start.copy(), start.copy(), np.arange(len(start))
    highest = np.full(len(start), -np.inf)
    squares = (z[:, :, None] * z[:, None]).reshape(len(z), -1)
    for _ in range(_MOST_STEPS):
        own, before = weights[fits], _shares(trial, z)
        after = before * densities[fits]
        total = after.sum(axis=1) + 1e-300
        after /= total[:, None]
        objective = np.vecdot(own, np.log(total)) - ridge * (trial**2).sum(axis=(1, 2)) / 2
        rose = objective >= highest[fits]
        best[fits[rose]], highest[fits[rose]] = trial[rose], objective[rose]
        slope = ((after - before)[:, 1:] * own[:, None]) @ z - ridge * trial
        complete = _information(before, own, squares) + ridge * np.eye(slope[0].size)
        observed = complete - _information(after, own, squares)
        concave = np.linalg.eigvalsh(observed)[:, 0] > ridge / 2
        steps = np.linalg.solve(np.where(concave[:, None, None], observed, complete), slope.reshape(len(fits), -1, 1))
        steps = steps.reshape(trial.shape)
        expected = (steps * slope).sum(axis=(1, 2))
        steps /= np.maximum(np.abs(steps).max(axis=(1, 2), keepdims=True) / _LONGEST_STEP, 1)
        trial = np.where(rose[:, None, None], trial + steps, (trial + best[fits]) / 2)
        if not (going := ~rose | (expected > ridge / 100)).any():
            break
        fits, trial = fits[going], trial[going]
    return best


def _information(shares: Array, weights: Array, squares: Array) -> Array:
    """Σ w·(diag(p) − p·pᵀ) ⊗ z·zᵀ, for the clusters from 1."""
    others, count, terms = shares[:, 1:], shares.shape[1] - 1, round(squares.shape[1] ** 0.5)
    blocks = np.empty((len(shares), count, terms, count, terms))
    for first in range(count):
        weighted = weights * others[:, first]
        for second in range(first + 1):
            block = (weighted * ((first == second) - others[:, second])) @ squares
            blocks[:, first, :, second] = blocks[:, second, :, first] = block.reshape(-1, terms, terms)
    return blocks.reshape(len(shares), count * terms, -1)
