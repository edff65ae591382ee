"""The sweep of BP-means and K-features (Broderick, Kulis and Jordan 2013, sections 3 and 4.2): the means are held."""

import numpy as np

from rwf_kernels.cpu.features.state import (
    COUNT,
    Features,
    Problem,
    Work,
    append,
    flip,
    halted,
    measure,
    price_of_one_more,
)
from rwf_kernels.cpu.vectors import dot, squared_norm
from rwf_kernels.marks import as_flag, inline

ROUNDING = 1e-12
"""A move must gain this share of the terms that its cost was summed from."""
_ALONG, _CHANGE = range(2)
"""Rows of `Work.vectors`: the residual's product with each mean, and the cost of each flip."""
_LIGHTEST = 1e-200
"""A row of no weight still takes the features that fit it."""
_MOST_PASSES = 50


def sweep(problem: Problem, fit: Features, work: Work, published: bool) -> bool:
    """Let every row choose its features, and say whether any moved. The residuals must be, and stay, up to date.

    As `published`, a row tries each feature once and may then open its own. Otherwise it flips features, singly and
    in pairs, until none helps, and new features are left to the search.
    """
    for feature in range(fit.tally[COUNT]):
        _note_products(fit, work, feature)
    living, moved = fit.tally[COUNT], False
    for row in range(len(problem.x)):
        if halted(problem, fit):
            return False
        count, lightness = fit.tally[COUNT], 1.0 / max(problem.weights[row], _LIGHTEST)
        for feature in range(count):
            work.vectors[_ALONG, feature] = dot(work.residuals, row, fit.means, feature)
        for _ in range(1 if published else _MOST_PASSES):
            flipped = False
            for feature in range(count):
                change = work.vectors[_CHANGE, feature] = _flip_cost(
                    problem, fit, work, row, feature, living, lightness
                )
                if change < 0.0:
                    living -= _flip(fit, work, row, feature)
                    flipped = True
            if not (flipped or published):
                first, second = _best_pair(fit, work, row)
                if first != second:
                    living -= _flip(fit, work, row, first) + _flip(fit, work, row, second)
                    flipped = True
            if not flipped:
                break
            moved = True
        if published and count < len(problem.x):
            loss = problem.weights[row] * squared_norm(work.residuals, row)
            if loss > max(price_of_one_more(problem, living, 1), rounding_of(problem, row)) and append(
                fit, 1.0, work.residuals, row
            ):
                flip(fit, work.residuals, row, count)
                _note_products(fit, work, count)
                living, moved = living + 1, True
    return moved


def assign(problem: Problem, fit: Features, work: Work) -> None:
    """Give each row the features that fit it, and leave the means as they are."""
    measure(problem, fit, work)
    sweep(problem, fit, work, as_flag(False))


def rounding_of(problem: Problem, row: int) -> float:
    """The loss below which a row counts as fitted exactly."""
    squares = 0.0
    for column in range(problem.x.shape[1]):
        squares += problem.x[row, column] * problem.x[row, column]
    return float(1e-28 * problem.weights[row] * squares)


def _note_products(fit: Features, work: Work, feature: int) -> None:
    for other in range(feature + 1):
        work.products[feature, other] = work.products[other, feature] = dot(fit.means, feature, fit.means, other)


@inline
def _flip_cost(
    problem: Problem, fit: Features, work: Work, row: int, feature: int, living: int, lightness: float
) -> float:
    """The change in the objective, for each unit of the row's weight. An emptied feature stays empty."""
    sign, size = 1 - 2 * fit.has[row, feature], fit.sizes[feature]
    if size == 0:
        return np.inf
    price = problem.size_cost[size + sign] - problem.size_cost[size]
    if size + sign == 0:
        price = -price_of_one_more(problem, living - 1, 1)
    length = (1.0 + ROUNDING) * work.products[feature, feature]
    return float(length - 2.0 * sign * work.vectors[_ALONG, feature] + price * lightness)


@inline
def _flip(fit: Features, work: Work, row: int, feature: int) -> int:
    """Returns the number of features that this empties."""
    sign = flip(fit, work.residuals, row, feature)
    for other in range(fit.tally[COUNT]):
        work.vectors[_ALONG, other] -= sign * work.products[feature, other]
    return 1 if fit.sizes[feature] == 0 else 0


@inline
def _best_pair(fit: Features, work: Work, row: int) -> tuple[int, int]:
    """The two features whose joint flip gains most, or one feature twice if none gains."""
    least, first, second = 0.0, 0, 0
    for feature in range(fit.tally[COUNT]):
        own, twice = work.vectors[_CHANGE, feature], 2.0 - 4.0 * fit.has[row, feature]
        for other in range(feature):
            joint = twice * (1 - 2 * fit.has[row, other]) * work.products[feature, other]
            change = own + work.vectors[_CHANGE, other] + joint
            # Two features that empty together do not save twice what one does.
            if change < least and fit.sizes[feature] + fit.sizes[other] > fit.has[row, feature] + fit.has[row, other]:
                least, first, second = change, feature, other
    return first, second
