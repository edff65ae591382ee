"""The missing cells of each row under many Gaussians.

A row that lacks m cells has a symmetric matrix of m + 1 lines: the precision of those cells, bordered by their pull.
The E step factors it as L·D·L′, and keeps the lower triangle of L with 1/D on its diagonal. The first m pivots multiply
to the determinant, and the last is what the squared distance gains. The M step takes the conditional means and
covariance from that factor.

Each lane is one Gaussian. A *block* of them, as many as there are lanes, takes the rows a *tile* at a time, so that its
work stays in the cache.
"""

import math
from typing import NamedTuple

from rwf_kernels.cpu.elementary import log_near_one
from rwf_kernels.cpu.lanes import Lanes, binary_exponent, load, store, two_to_the, where_less
from rwf_kernels.marks import Array, inline

TILE = 256
SUMS = 4
"""So many sums run side by side, so that none waits for its last addition."""
_LOG_2, _LOG_TAU = math.log(2.0), math.log(math.tau)


class Missing(NamedTuple):
    """The rows that lack cells, tile by tile, and their missing cells. `starts` end with the length of their list."""

    points: Array
    """(row, term): 1 and then the columns, with 0 in missing cells, padded to a multiple of `SUMS`."""
    rows: Array
    """Where each is in its tile."""
    row_starts: Array
    """Each tile's first row."""
    columns: Array
    """Of the cells, row by row."""
    cell_starts: Array
    """Each row's first cell."""
    owners: Array
    """The rows of the same cells, listed column by column within each tile."""
    owner_starts: Array
    """(tile, column): where a column begins in that list."""
    places: Array
    """Where each cell is in its tile's part of that list."""


class Room(NamedTuple):
    """For one block and one tile. The last axis is the lane."""

    terms: Array
    """(column, term, lane)"""
    cells: Array
    square: Array
    """(cell, cell, lane), for one row."""
    pairs: Array
    """(2, row, lane): values on their way to or from arrays that are (Gaussian, row)."""


def condition(
    missing: Missing, features: Array, coefficients: Array, factors: Array, distances: Array, spreads: Array, room: Room
) -> None:
    """Fill `factors` (block, entry, lane), and correct `distances` and `spreads`, which are (Gaussian, row).

    `coefficients` (Gaussian, feature) are the squared distance's, and `features` (column, term) says which feature each
    product is. If `spreads` is empty, `distances` takes both corrections.
    """
    for block in range(factors.shape[0]):
        first, entry = block * factors.shape[2], 0
        _fill_slopes(features, coefficients, first, room.terms)
        for tile in range(missing.owner_starts.shape[0]):
            _find_pulls(missing, missing.owner_starts[tile], room.terms, room.cells)
            _clear(room.pairs)
            for place in range(missing.row_starts[tile], missing.row_starts[tile + 1]):
                cell, count = missing.cell_starts[place], missing.cell_starts[place + 1] - missing.cell_starts[place]
                distance, spread = _factor(missing, cell, count, factors[block], entry, room)
                store(room.pairs, (0, missing.rows[place]), distance if spreads.size else distance + spread)
                store(room.pairs, (1, missing.rows[place]), spread)
                entry += _triangle(count) + count
            _add_from_lanes(room.pairs[0], distances, first, tile * TILE)
            _add_from_lanes(room.pairs[1], spreads, first, tile * TILE)


def add_moments(
    missing: Missing, features: Array, factors: Array, weights: Array, scaled: Array, sums: Array, room: Room
) -> None:
    """Add what the missing cells give to the weighted `sums` (Gaussian, feature).

    If `scaled` is empty, the conditional means have the same `weights` as the covariances. If there are more Gaussians
    than `factors` holds, they repeat.
    """
    width = factors.shape[2]
    # A row's factor is read from its end. Taking all in that direction lets the processor fetch ahead.
    for block in range((sums.shape[0] - 1) // width, -1, -1):
        first, own, entry = block * width, factors[block % factors.shape[0]], factors.shape[1]
        _clear(room.terms)
        _clear(room.pairs)
        for tile in range(missing.owner_starts.shape[0] - 1, -1, -1):
            _copy_to_lanes(weights, first, tile * TILE, room.pairs[0])
            _copy_to_lanes(scaled, first, tile * TILE, room.pairs[1])
            for place in range(missing.row_starts[tile + 1] - 1, missing.row_starts[tile] - 1, -1):
                cell, count = missing.cell_starts[place], missing.cell_starts[place + 1] - missing.cell_starts[place]
                entry -= _triangle(count) + count
                weight = load(room.pairs, (0, missing.rows[place]))
                of_means = load(room.pairs, (1, missing.rows[place])) if scaled.size else weight
                _add_missing_pairs(missing, cell, count, own, entry, weight, of_means, room)
            _add_mixed_pairs(missing, missing.owner_starts[tile], room.cells, room.terms)
        for lane in range(min(width, sums.shape[0] - first)):
            for column in range(features.shape[0]):
                for term in range(features.shape[1]):
                    sums[first + lane, features[column, term]] += room.terms[column, term, lane]


def _clear(values: Array) -> None:
    for place in range(values.size):
        values.flat[place] = 0


def _add_from_lanes(values: Array, out: Array, first: int, first_row: int) -> None:
    for lane in range(min(values.shape[1], out.shape[0] - first)):
        own = out[first + lane, first_row : first_row + TILE]
        for row in range(own.shape[0]):
            own[row] += values[row, lane]


def _copy_to_lanes(values: Array, first: int, first_row: int, out: Array) -> None:
    for lane in range(min(out.shape[1], values.shape[0] - first)):
        own = values[first + lane, first_row : first_row + TILE]
        for row in range(own.shape[0]):
            out[row, lane] = own[row]


@inline
def _triangle(lines: int) -> int:
    return lines * (lines + 1) >> 1


def _fill_slopes(features: Array, coefficients: Array, first: int, slopes: Array) -> None:
    """The pull's coefficients, P·μ and −P. Past the last Gaussian, the lanes begin again with the first."""
    for lane in range(slopes.shape[2]):
        own = coefficients[(first + lane) % coefficients.shape[0]]
        for column in range(features.shape[0]):
            for term in range(features.shape[1]):
                slopes[column, term, lane] = own[features[column, term]] * own.dtype.type(-0.5)
            slopes[column, 1 + column, lane] *= 2


def _find_pulls(missing: Missing, starts: Array, slopes: Array, pulls: Array) -> None:
    points, owners = missing.points, missing.owners[starts[0] :]
    for column in range(slopes.shape[0]):
        last = starts[column + 1] - starts[0] - 1
        for a in range(starts[column] - starts[0], last + 1, SUMS):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            row_a, row_b, row_c, row_d = owners[a], owners[b], owners[c], owners[d]
            pull_a = pull_b = pull_c = pull_d = load(slopes, (column, 0))
            for term in range(1, slopes.shape[0] + 1):
                slope = load(slopes, (column, term))
                pull_a += points[row_a, term] * slope
                pull_b += points[row_b, term] * slope
                pull_c += points[row_c, term] * slope
                pull_d += points[row_d, term] * slope
            store(pulls, a, pull_a)
            store(pulls, b, pull_b)
            store(pulls, c, pull_c)
            store(pulls, d, pull_d)


@inline
def _factor(missing: Missing, cell: int, count: int, factors: Array, entry: int, room: Room) -> tuple[Lanes, Lanes]:
    """Column by column. Gives what the row's squared distance and log-determinant gain."""
    columns, undivided, border = missing.columns, room.square, entry + _triangle(count)
    gain = doublings = 0.0 * load(room.terms, (0, 0))
    determinant = gain + 1.0
    for b in range(count):
        line, column = entry + _triangle(b), columns[cell + b]
        pivot, pull = 0.0 - load(room.terms, (column, 1 + column)), load(room.cells, missing.places[cell + b])
        for c in range(b):
            own = load(undivided, (b, c))
            pivot -= own * load(factors, line + c)
            pull -= own * load(factors, border + c)
        inverse = 1.0 / pivot
        store(factors, line + b, inverse)
        store(factors, border + b, pull * inverse)
        for a in range(b + 1, count):
            own = 0.0 - load(room.terms, (column, 1 + columns[cell + a]))
            for c in range(b):
                own -= load(undivided, (a, c)) * load(factors, line + c)
            store(undivided, (a, b), own)
            store(factors, entry + _triangle(a) + b, own * inverse)
        gain -= pull * inverse * pull
        # Powers of two are counted apart, so that the product cannot overflow and one logarithm serves the row.
        determinant *= where_less(0.0, pivot, pivot, math.nan)
        exponent = binary_exponent(determinant * math.sqrt(2.0))
        determinant, doublings = determinant * two_to_the(0.0 - exponent), doublings + exponent
    return gain, log_near_one(determinant) + _LOG_2 * doublings - count * _LOG_TAU


@inline
def _add_missing_pairs(
    missing: Missing, cell: int, count: int, factors: Array, entry: int, weight: Lanes, scaled: Lanes, room: Room
) -> None:
    """The products of two missing cells, last cell first. `room.cells` get the weighted conditional means."""
    solved, sums, columns = room.square, room.terms, missing.columns  # the covariance, bordered by the means
    for b in range(count - 1, -1, -1):
        mean = _substitute(factors, entry, count, b, solved, count, load(factors, entry + _triangle(count) + b))
        weighted, variance, column = scaled * mean, load(factors, entry + _triangle(b) + b), columns[cell + b]
        store(solved, (count, b), mean)
        store(room.cells, missing.places[cell + b], weighted)
        for a in range(b + 1, count):
            covariance = _substitute(factors, entry, count, b, solved, a, 0.0 * weight)
            store(solved, (a, b), covariance)
            store(solved, (b, a), covariance)
            variance -= covariance * load(factors, entry + _triangle(a) + b)
            place = column, 1 + columns[cell + a]
            store(sums, place, load(sums, place) + weighted * load(solved, (count, a)) + weight * covariance)
        store(solved, (b, b), variance)
        place = column, 1 + column
        store(sums, place, load(sums, place) + weighted * mean + weight * variance)


@inline
def _substitute(factors: Array, entry: int, count: int, cell: int, solved: Array, line: int, value: Lanes) -> Lanes:
    """One step of back substitution: `value`, less what the later cells of a solved line explain."""
    for later in range(cell + 1, count):
        value -= load(factors, entry + _triangle(later) + cell) * load(solved, (line, later))
    return value


def _add_mixed_pairs(missing: Missing, starts: Array, means: Array, sums: Array) -> None:
    """The products of a missing cell and a term that is there."""
    points = missing.points
    for column in range(sums.shape[0]):
        owners, first = missing.owners[starts[column] : starts[column + 1]], starts[column] - starts[0]
        for group in range(sums.shape[1] // SUMS if owners.size else 0):
            term = group * SUMS
            a, b = load(sums, (column, term)), load(sums, (column, term + 1))
            c, d = load(sums, (column, term + 2)), load(sums, (column, term + 3))
            for cell in range(owners.shape[0]):
                mean, row = load(means, first + cell), owners[cell]
                a += points[row, term] * mean
                b += points[row, term + 1] * mean
                c += points[row, term + 2] * mean
                d += points[row, term + 3] * mean
            store(sums, (column, term), a)
            store(sums, (column, term + 1), b)
            store(sums, (column, term + 2), c)
            store(sums, (column, term + 3), d)
