"""Cross-validation of the lasso, with or without its second step (Ng 2022, section 2.4.2). In the solver's units."""

from dataclasses import dataclass

import numpy as np

from rwf.engines.base import PREPARATION
from rwf.engines.randomness import uniforms
from rwf.engines.regression.design import fit, gradient_of, residuals_of
from rwf.execution.threads import Threads
from rwf.plugin import Array
from rwf_kernels import random
from rwf_kernels.cpu.lasso.draws import LassoData, PathFits

_STEPS_A_DECADE = 25
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Curve:
    penalties: Array
    """Falling."""
    errors: Array
    """The weighted mean squared error on held-out rows."""
    best: float


def split(problem: LassoData, folds: int, seed: int, groups: Array | None = None) -> list[Array]:
    """The rows of each fold: those with a weight, dealt out at random in whole groups. One group makes no folds."""
    rows = np.flatnonzero(problem.fixed)
    units, unit_of = np.unique(rows if groups is None else groups[rows], return_inverse=True)
    keys, folds = uniforms(random.Substream(seed, PREPARATION, 0, random.ORDER), len(units)), min(folds, len(units))
    fold_of = np.argsort(np.argsort(keys, kind="stable"))[unit_of] % folds
    return [rows[fold_of == fold] for fold in range(folds)] if folds > 1 else []


def _fit_without(problem: LassoData, held_out: Array, penalties: Array, refit: bool, stop: Array) -> PathFits:
    """The loss is a sum, so the penalty shrinks with the weight that is left."""
    weights = problem.fixed.copy()
    weights[held_out] = 0.0
    return fit(problem._replace(fixed=weights), penalties * (weights.sum() / problem.fixed.sum()), refit, stop)


def cross_validate(problem: LassoData, folds: list[Array], refit: bool, threads: Threads) -> Curve | None:
    """None if no column is correlated with the target at all, so that every penalty gives the same fit."""
    weights, columns = problem.fixed, len(problem.columns)
    target = problem.target[: len(weights)]
    largest = gradient_of(problem, target - np.average(target, weights=weights)).max()
    if not folds or largest == 0:
        return None
    tall = np.count_nonzero(weights) - len(folds[0]) > columns
    # The path begins a little above the penalty that selects nothing, so that it does so in the folds too.
    penalties = largest * 10.0 ** (-np.arange(-5, (6 if tall else 3) * _STEPS_A_DECADE + 1) / _STEPS_A_DECADE)
    if tall:  # the path will end with every column, so one pass over the rows serves all of it
        problem = problem._replace(likely=np.arange(columns))

    def squared_errors(held_out: Array) -> Array:
        path, sums = _fit_without(problem, held_out, penalties, refit, threads.stop), np.zeros(len(penalties))
        for rows in np.array_split(held_out, 1 + len(held_out) // _ROWS_AT_ONCE):
            residuals = path.coefficients[0] @ problem.columns[:, rows] + path.intercept[0, :, None] - target[rows]
            sums += residuals**2 @ weights[rows]
        return sums

    errors = np.sum(threads.map(squared_errors, folds), axis=0) / weights.sum()
    return Curve(penalties, errors, _best(penalties, errors, weights, columns))


def _best(penalties: Array, errors: Array, weights: Array, columns: int) -> float:
    """With the refit, all penalties that select the same columns tie.

    At the top of such a range, draws would often lose a column that plainly matters; at a bottom near 0, they
    would never lose one. So take the penalty nearest to the largest gradient that noise would give a column in a
    draw: √(2·log columns) standard deviations, where the random weights double the variance of the data.
    """
    lowest = errors.min() + 1e-20 * errors[0]
    tied = penalties[errors <= lowest * (1 + 1e-9)]
    variance = 2 * 4 * lowest * np.sum(weights**2)
    noise = max(np.sqrt(2 * np.log(columns + 1) * variance), penalties[-1])
    return float(tied[np.argmin(np.abs(np.log(tied / noise)))])


def held_out_residuals(problem: LassoData, folds: list[Array], penalty: float, refit: bool, threads: Threads) -> Array:
    """Each row's residual from the fit that did not see it; 0 for a row with no weight."""
    residuals = np.zeros(len(problem.fixed))

    def fill(rows: Array) -> None:
        best = _fit_without(problem, rows, np.array([penalty]), refit, threads.stop)
        residuals[rows] = residuals_of(problem, best.coefficients[0, 0], best.intercept[0, 0])[rows]

    threads.map(fill, folds)
    return residuals
