"""The sweep of collapsed BP-means (Broderick, Kulis and Jordan 2013, section 4.1): the means follow every move.

Against the fit to the other rows, a row of weight w, features z and residual e adds w·|e|² / (1 + w·z'Mz) to the
least loss, where M is the inverse of their Z'WZ. Each flip is costed so without taking the row out; only a move that
is made pays for two rank-one updates.
"""

from rwf_kernels.cpu.features.means import PULL, look, reweigh
from rwf_kernels.cpu.features.state import (
    COUNT,
    Features,
    Problem,
    Work,
    append,
    halted,
    measure,
    price_of_one_more,
    toggle,
)
from rwf_kernels.cpu.features.sweeps import rounding_of
from rwf_kernels.cpu.vectors import dot, squared_norm
from rwf_kernels.marks import inline

_ALONE = 1e-6
"""A row whose leverage is this near 1 alone determines a mean, and cannot be taken out. The plain sweep moves it."""
_ROUNDING = 1e-9
_MOST_ENUMERATED = 12
"""A row has 2^K sets of features to choose from. Past this K it flips one at a time."""
_ALONG = 1
"""The row of `Work.vectors` for the residual's product with each mean."""


def collapsed_sweep(problem: Problem, fit: Features, work: Work, published: bool, exhaustive: bool) -> bool:
    """Follows a refit, and says whether any row moved. As `published`, a row may open a feature of its own."""
    moved = False
    _note_lengths(fit, work)
    for row in range(len(problem.x)):
        if halted(problem, fit):
            return False
        weight, count = problem.weights[row], fit.tally[COUNT]
        reach, square = look(problem, fit, work, row)
        if weight == 0.0 or 1.0 - weight * reach < _ALONE:
            continue
        whole = exhaustive and count <= _MOST_ENUMERATED
        if whole:
            moved |= _take_best_set(problem, fit, work, row)
            reach, square = look(problem, fit, work, row)
        for feature in range(0 if whole else count):
            if 1.0 - weight * reach >= _ALONE and _flip_cost(problem, fit, work, row, feature, reach, square) < 0.0:
                reweigh(problem, fit, work, row, -weight)
                toggle(fit, row, feature)
                reweigh(problem, fit, work, row, weight)
                _note_lengths(fit, work)
                reach, square = look(problem, fit, work, row)
                moved = True
        if published and 1.0 - weight * reach >= _ALONE:
            gain = weight * square / (1.0 - weight * reach)
            if gain > max(price_of_one_more(problem, count, 1), rounding_of(problem, row)):
                _open(problem, fit, work, row)
                moved = True
    if moved:
        measure(problem, fit, work)
    return moved


@inline
def _flip_cost(
    problem: Problem, fit: Features, work: Work, row: int, feature: int, reach: float, square: float
) -> float:
    weight, sign, size = problem.weights[row], 1 - 2 * fit.has[row, feature], fit.sizes[feature]
    inflation, pull = 1.0 / (1.0 - weight * reach), sign * work.vectors[PULL, feature]
    # Against the other rows' fit, the new residual is stretch·(this one) − sign·mean.
    stretch = inflation * (1.0 + weight * pull)
    lengths = (1.0 + _ROUNDING) * (stretch * stretch * square + work.products[feature, feature])
    new_square = lengths - 2.0 * stretch * sign * dot(work.residuals, row, fit.means, feature)
    new_reach = reach + 2.0 * pull + work.inverse[feature, feature]
    new_reach += weight * inflation * (reach + pull) * (reach + pull)
    loss = weight * (new_square / (1.0 + weight * new_reach) - square * inflation)
    return float(loss + problem.size_cost[size + sign] - problem.size_cost[size])


def _take_best_set(problem: Problem, fit: Features, work: Work, row: int) -> bool:
    """Take the row out, and visit its sets in Gray's order, each one flip from the last. Says whether it moved."""
    weight, count, vectors = problem.weights[row], fit.tally[COUNT], work.vectors
    reweigh(problem, fit, work, row, -weight)
    reach, square = look(problem, fit, work, row)
    size = square
    for feature in range(count):
        vectors[_ALONG, feature] = dot(work.residuals, row, fit.means, feature)
        for other in range(count):
            work.products[feature, other] = dot(fit.means, feature, fit.means, other)
        size += work.products[feature, feature]
    least, best, flipped, charge = weight * (square / (1.0 + weight * reach) - _ROUNDING * size), 0, 0, 0.0
    for step in range(1, 1 << count):
        feature = _lowest_bit(step)
        flipped ^= 1 << feature
        away, held = 2 * (flipped >> feature & 1) - 1, fit.sizes[feature]
        first = 1 - 2 * fit.has[row, feature]
        sign = away * first
        charge += away * (problem.size_cost[held + first] - problem.size_cost[held])
        square += work.products[feature, feature] - 2.0 * sign * vectors[_ALONG, feature]
        reach += work.inverse[feature, feature] + 2.0 * sign * vectors[PULL, feature]
        for other in range(count):
            vectors[_ALONG, other] -= sign * work.products[feature, other]
            vectors[PULL, other] += sign * work.inverse[feature, other]
        cost = weight * square / (1.0 + weight * reach) + charge
        if cost < least:
            least, best = cost, flipped
    for feature in range(count):
        if best >> feature & 1:
            toggle(fit, row, feature)
    reweigh(problem, fit, work, row, weight)
    return best > 0


def _lowest_bit(number: int) -> int:
    place = 0
    while number >> place & 1 == 0:
        place += 1
    return place


def _open(problem: Problem, fit: Features, work: Work, row: int) -> None:
    """A feature of this row alone. It takes up the whole residual, so the other means no longer feel the row."""
    weight, count = problem.weights[row], fit.tally[COUNT]
    reweigh(problem, fit, work, row, -weight)
    reach = look(problem, fit, work, row)[0]
    if append(fit, 1.0, work.residuals, row):
        toggle(fit, row, count)
        for feature in range(count):
            work.inverse[feature, count] = work.inverse[count, feature] = -work.vectors[PULL, feature]
        work.inverse[count, count] = 1.0 / weight + reach
        _note_lengths(fit, work)


def _note_lengths(fit: Features, work: Work) -> None:
    for feature in range(fit.tally[COUNT]):
        work.products[feature, feature] = squared_norm(fit.means, feature)
