"""Arithmetic on rows of matrices, in lanes. What is written to must have a padded last axis."""

from rwf_kernels.cpu.lanes import WIDTH, Lanes, load, load_row, splat, store, total
from rwf_kernels.marks import Array, inline


@inline
def clear(target: Array, place: int) -> None:
    for column in range(0, target.shape[1], WIDTH):
        store(target, (place, column), splat(0.0))


@inline
def set_scaled(target: Array, place: int, factor: float, source: Array, row: int) -> None:
    """target[place] = factor · source[row]"""
    for column in range(0, target.shape[1], WIDTH):
        store(target, (place, column), factor * load_row(source, (row, column)))


@inline
def add_scaled(target: Array, place: int, factor: float, source: Array, row: int) -> None:
    """target[place] += factor · source[row]"""
    for column in range(0, target.shape[1], WIDTH):
        store(target, (place, column), load(target, (place, column)) + factor * load_row(source, (row, column)))


@inline
def dot(first: Array, place: int, second: Array, other: int) -> float:
    """Of two padded rows."""
    products = splat(0.0)
    for column in range(0, first.shape[1], WIDTH):
        products += load(first, (place, column)) * load(second, (other, column))
    return float(total(products))


@inline
def squared_norm(matrix: Array, place: int) -> float:
    return dot(matrix, place, matrix, place)


@inline
def squared_distance(first: Array, place: int, second: Array, other: int) -> float:
    """Between two padded rows."""
    squares = splat(0.0)
    for column in range(0, first.shape[1], WIDTH):
        difference = load(first, (place, column)) - load(second, (other, column))
        squares += difference * difference
    return float(total(squares))


@inline
def squared_distances(points: Array, row: int, columns: int, tiles: Array, tile: int) -> Lanes:
    """From `points[row]` to the eight points that `tiles[tile, column, lane]` holds."""
    even, odd = splat(0.0), splat(0.0)  # two sums, so that neither waits for the other
    column = 0
    while column + 1 < columns:
        difference = points[row, column] - load(tiles, (tile, column, 0))
        next_difference = points[row, column + 1] - load(tiles, (tile, column + 1, 0))
        even += difference * difference
        odd += next_difference * next_difference
        column += 2
    if column < columns:
        difference = points[row, column] - load(tiles, (tile, column, 0))
        even += difference * difference
    return even + odd
