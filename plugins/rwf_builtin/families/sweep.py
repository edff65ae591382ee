"""The missing cells of each row under many Gaussians at once, by the sweep operator (Goodnight 1979).

A row that lacks m cells has a symmetric matrix of m + 1 lines, kept as its lower triangle. It begins as the precision
of those cells, bordered by their pull. Sweeping leaves minus their conditional covariance, bordered by their
conditional means, and in the corner what the squared distance loses. The last axis is the Gaussian, so loops vectorise.
"""

from typing import NamedTuple

from rwf.plugin import Array


class Missing(NamedTuple):
    """The missing cells, row by row."""

    starts: Array
    """Each row's first cell, and then their number."""
    columns: Array
    places: Array
    """Where each cell is in the list that runs column by column."""


def _at(a: int, b: int) -> int:
    return a * (a + 1) // 2 + b if a >= b else b * (b + 1) // 2 + a


def _copy(source: Array, out: Array) -> None:
    for line in range(out.shape[0]):
        out[line] = source[line]


def _multiply(first: Array, second: Array, out: Array) -> None:
    for line in range(out.shape[0]):
        out[line] = first[line] * second[line]


def _subtract_product(first: Array, second: Array, out: Array) -> None:
    for line in range(out.shape[0]):
        out[line] -= first[line] * second[line]


def _sweep(matrix: Array, size: int, pivot: int, ratios: Array) -> None:
    diagonal, inverse = matrix[_at(pivot, pivot)], ratios[pivot]
    for line in range(diagonal.shape[0]):
        inverse[line] = diagonal.dtype.type(1) / diagonal[line]
        diagonal[line] = -inverse[line]
    for a in range(size):
        if a != pivot:
            _multiply(matrix[_at(a, pivot)], inverse, ratios[a])
            for b in range(a + 1):
                if b != pivot:
                    _subtract_product(ratios[a], matrix[_at(b, pivot)], matrix[_at(a, b)])
    for a in range(size):
        if a != pivot:
            _copy(ratios[a], matrix[_at(a, pivot)])


def condition(missing: Missing, precision: Array, pulls: Array, swept: Array, distances: Array, ratios: Array) -> None:
    """Fill `swept` with the rows' matrices, and correct `distances` (Gaussian, row). `pulls` become the pivots."""
    end = 0
    for row in range(distances.shape[1]):
        first, count = missing.starts[row], missing.starts[row + 1] - missing.starts[row]
        if count:
            matrix, end = swept[end:], end + _at(count + 1, 0)
            for a in range(count):
                _copy(pulls[missing.places[first + a]], matrix[_at(count, a)])
                for b in range(a + 1):
                    _copy(precision[missing.columns[first + a], missing.columns[first + b]], matrix[_at(a, b)])
            corner = matrix[_at(count, count)]
            for line in range(corner.shape[0]):
                corner[line] = 0
            for a in range(count):
                _copy(matrix[_at(a, a)], pulls[missing.places[first + a]])
                _sweep(matrix, count + 1, a, ratios)
            for line in range(corner.shape[0]):
                distances[line, row] += corner[line]


def subtract_by_row(missing: Missing, values: Array, out: Array, total: Array) -> None:
    """Take half of `values` (cell, Gaussian) off `out` (Gaussian, row). `total` is room for one row's."""
    for row in range(out.shape[1]):
        first, last = missing.starts[row], missing.starts[row + 1]
        if first < last:
            _copy(values[missing.places[first]], total)
            for cell in range(first + 1, last):
                own = values[missing.places[cell]]
                for line in range(total.shape[0]):
                    total[line] += own[line]
            for line in range(total.shape[0]):
                out[line, row] -= total[line] * total.dtype.type(0.5)


def add_moments(
    missing: Missing, swept: Array, weights: Array, scaled: Array, cells: Array, squares: Array, own: Array
) -> None:
    """Put the scaled conditional means in `cells`, and add their second moments to the lower triangle of `squares`."""
    end, weight, scale = 0, own[0], own[1]
    for row in range(weights.shape[1]):
        first, count = missing.starts[row], missing.starts[row + 1] - missing.starts[row]
        if count:
            matrix, end = swept[end:], end + _at(count + 1, 0)
            for line in range(weight.shape[0]):
                weight[line], scale[line] = weights[line, row], scaled[line, row]
            for a in range(count):
                weighted = cells[missing.places[first + a]]
                _multiply(matrix[_at(count, a)], scale, weighted)
                for b in range(a + 1):
                    out = squares[missing.columns[first + a], missing.columns[first + b]]
                    mean, spread = matrix[_at(count, b)], matrix[_at(a, b)]
                    for line in range(out.shape[0]):
                        out[line] += weighted[line] * mean[line] - weight[line] * spread[line]
