"""The best means of an allocation: A = (Z'WZ + ridge·I)⁻¹ Z'WX, afresh or by the change of one row."""

import math

from rwf_kernels.cpu.features.state import COUNT, Features, Problem, Work, find_residual, list_features, measure, remove
from rwf_kernels.cpu.vectors import add_scaled, set_scaled
from rwf_kernels.marks import Array, inline

DEPENDENT = 1e-11
"""A feature is redundant if the others explain all but this share of it."""
PULL = 0
"""The row of `Work.vectors` that `look` fills."""


def refit(problem: Problem, fit: Features, work: Work, ridge: float) -> float:
    """Take the best means, and return the loss. The residuals must be up to date.

    With no ridge, features that are empty, repeated or otherwise redundant go first. The means move by the fit to
    the residuals, so that each call mends the rounding of the last.
    """
    while True:
        _gather(problem, fit, work, ridge)
        if _factorize(work.factor, fit.tally[COUNT], ridge):
            break
        for feature in range(fit.tally[COUNT] - 1, -1, -1):
            if work.factor[feature, feature] == math.inf:
                remove(fit, feature)
        measure(problem, fit, work)
    count = fit.tally[COUNT]
    _invert(work.factor, count, work.inverse)
    for feature in range(count):
        for other in range(count):
            add_scaled(fit.means, feature, work.inverse[feature, other], work.moments, other)
    return measure(problem, fit, work)


def _gather(problem: Problem, fit: Features, work: Work, ridge: float) -> None:
    """The normal equations: the lower triangle of Z'WZ + ridge·I in `factor`, and their right side in `moments`."""
    count, places, overlap = fit.tally[COUNT], work.places, work.factor
    for feature in range(count):
        set_scaled(work.moments, feature, -ridge, fit.means, feature)
        for other in range(feature):
            overlap[feature, other] = 0.0
        overlap[feature, feature] = ridge
    for row in range(len(problem.x)):
        weight = problem.weights[row]
        for place in range(list_features(fit.has, row, count, places)):
            add_scaled(work.moments, places[place], weight, work.residuals, row)
            for other in range(place + 1):
                overlap[places[place], places[other]] += weight


def _factorize(matrix: Array, count: int, ridge: float) -> bool:
    """Cholesky's method in place. A redundant feature gets an infinite pivot, which hides it from the later ones."""
    independent = True
    for row in range(count):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            elif ridge > 0.0 or rest > DEPENDENT * matrix[row, row]:
                matrix[row, row] = math.sqrt(max(rest, ridge))
            else:
                matrix[row, row], independent = math.inf, False
    return independent


def _invert(factor: Array, count: int, inverse: Array) -> None:
    """Of the matrix that has this Cholesky factor, from the last row upwards."""
    for row in range(count - 1, -1, -1):
        for column in range(count - 1, row - 1, -1):
            rest = 1.0 / factor[row, row] if row == column else 0.0
            for inner in range(row + 1, count):
                rest -= factor[inner, row] * inverse[column, inner]
            inverse[row, column] = inverse[column, row] = rest / factor[row, row]


@inline
def look(problem: Problem, fit: Features, work: Work, row: int) -> tuple[float, float]:
    """For the row's features z, put inverse·z in `PULL`. Returns z'·inverse·z and the squared residual."""
    square = find_residual(problem.x, fit, row, work.residuals, work.places)
    count, reach = fit.tally[COUNT], 0.0
    for feature in range(count):
        pull = 0.0
        for other in range(count):
            pull += work.inverse[feature, other] * fit.has[row, other]
        work.vectors[PULL, feature] = pull
        reach += pull * fit.has[row, feature]
    return reach, square


def reweigh(problem: Problem, fit: Features, work: Work, row: int, change: float) -> None:
    """The means and the inverse after a row's weight changes, by Sherman and Morrison's rank-one formula."""
    count, step = fit.tally[COUNT], change / (1.0 + change * look(problem, fit, work, row)[0])
    for feature in range(count):
        pull = work.vectors[PULL, feature]
        add_scaled(fit.means, feature, step * pull, work.residuals, row)
        for other in range(count):
            work.inverse[feature, other] -= step * pull * work.vectors[PULL, other]
