"""The search for a row's cheapest cluster, over centres laid out eight to a tile.

Many centres are bucket-sorted along their widest axis, so that a search reads only the tiles within reach.
Centres born since then follow in a tail that every search reads.
"""

import math
from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.lanes import WIDTH, load, minimum, padded, smallest, splat, store, where_equal, where_less
from rwf_kernels.cpu.partition import CLUSTERS, SLOTS, Partition, PriorCosts
from rwf_kernels.cpu.vectors import squared_distances
from rwf_kernels.marks import Array, inline

_FEWEST_TO_SORT = 65
_LONGEST_TAIL = 48
_USED, _LAID_OUT, _SORTED_TILES, _BUCKETS, _AXIS = range(5)
_ORIGIN, _DENSITY = range(2)


class Tiles(NamedTuple):
    values: Array
    """(tile, columns + 2, lane): a centre's coordinates, the prior's charge for joining it, and its slot."""
    places: Array
    """Where each slot's centre is, as tile · width + lane."""
    bucket_starts: Array
    tally: Array
    frame: Array
    """Where the first bucket begins, and the buckets in a unit of length."""


def new_tiles(room: int, columns: int) -> Tiles:
    values = np.zeros((padded(room + _LONGEST_TAIL) // WIDTH + 2, columns + 2, WIDTH))
    return Tiles(values, np.zeros(room, np.uint32), np.zeros(room + 2, np.uint32), np.zeros(5, np.int64), np.zeros(2))


def lay_out(tiles: Tiles, centers: Array, part: Partition, prior: PriorCosts) -> float:
    """Fill the tiles afresh. Returns the prior's least charge for joining a cluster."""
    clusters, starts = part.tally[CLUSTERS], tiles.bucket_starts
    buckets = tiles.tally[_BUCKETS] = clusters if clusters >= _FEWEST_TO_SORT else 0
    tiles.tally[_SORTED_TILES] = padded(buckets) // WIDTH
    tiles.tally[_USED] = tiles.tally[_LAID_OUT] = max(clusters, padded(buckets))
    _blank(tiles, (clusters - 1) // WIDTH)
    for bucket in range(buckets + 2):
        starts[bucket] = 0
    if buckets:
        _choose_axis(tiles, centers, part)
        for slot in range(part.tally[SLOTS]):
            if part.sizes[slot]:
                starts[_bucket(tiles, centers[slot, tiles.tally[_AXIS]]) + 2] += 1
        for bucket in range(buckets):
            starts[bucket + 2] += starts[bucket + 1]
    least = np.inf
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            # Counted one place ahead, the starts end up in their own places once all centres are dealt.
            ahead = _bucket(tiles, centers[slot, tiles.tally[_AXIS]]) + 1 if buckets else 1
            _put(tiles, starts[ahead], centers, slot)
            starts[ahead] += 1
            least = min(least, reprice(tiles, part, prior, slot))
    return least


def append(tiles: Tiles, centers: Array, part: Partition, prior: PriorCosts, slot: int) -> None:
    """Add a newborn centre."""
    place = tiles.tally[_USED]
    if place - tiles.tally[_LAID_OUT] >= _LONGEST_TAIL:
        lay_out(tiles, centers, part, prior)
        return
    if place % WIDTH == 0:
        _blank(tiles, place // WIDTH)
    _put(tiles, place, centers, slot)
    reprice(tiles, part, prior, slot)
    tiles.tally[_USED] += 1


@inline
def withdraw(tiles: Tiles, slot: int) -> None:
    """Put a centre out of every row's reach."""
    tiles.values[tiles.places[slot] // WIDTH, 0, tiles.places[slot] % WIDTH] = np.inf


@inline
def reprice(tiles: Tiles, part: Partition, prior: PriorCosts, slot: int) -> float:
    """Note, and return, the charge for joining a cluster whose size has changed."""
    charge = prior.join[part.sizes[slot]]
    tiles.values[tiles.places[slot] // WIDTH, tiles.values.shape[1] - 2, tiles.places[slot] % WIDTH] = charge
    return float(charge)


@inline
def search(tiles: Tiles, point: Array, weight: float, own: int, squared_reach: float) -> tuple[float, int, float]:
    """The least cost among the clusters other than `own`, that cluster, and a floor under their squared distances.

    Clusters out of reach of `point[0]` may be passed over. A cost is weight · squared distance + charge.
    """
    values, columns, tail = tiles.values, tiles.values.shape[1] - 2, tiles.tally[_SORTED_TILES]
    first, window, floor = 0, 0, np.inf
    if tail:
        reach, position = math.sqrt(squared_reach), point[0, tiles.tally[_AXIS]]
        first = tiles.bucket_starts[_bucket(tiles, position - reach)] // WIDTH
        window = padded(tiles.bucket_starts[_bucket(tiles, position + reach) + 1]) // WIDTH - first
        floor = squared_reach if window < tail else np.inf
    costs, slots, nearest = splat(np.inf), splat(0.0), splat(floor)
    for step in range(window + padded(tiles.tally[_USED]) // WIDTH - tail):
        tile = first + step if step < window else tail + step - window
        in_tile = load(values, (tile, columns + 1, 0))
        distances = where_equal(in_tile, own, np.inf, squared_distances(point, 0, columns, values, tile))
        tile_costs = weight * distances + load(values, (tile, columns, 0))
        slots = where_less(tile_costs, costs, in_tile, slots)
        costs, nearest = minimum(tile_costs, costs), minimum(distances, nearest)
    cost = smallest(costs)
    return cost, int(smallest(where_equal(costs, cost, slots, np.inf))), smallest(nearest)


@inline
def _bucket(tiles: Tiles, position: float) -> int:
    return int(min(max(0.0, (position - tiles.frame[_ORIGIN]) * tiles.frame[_DENSITY]), tiles.tally[_BUCKETS] - 1.0))


def _choose_axis(tiles: Tiles, centers: Array, part: Partition) -> None:
    widest = -1.0
    for column in range(tiles.values.shape[1] - 2):
        low, high = np.inf, -np.inf
        for slot in range(part.tally[SLOTS]):
            if part.sizes[slot]:
                low, high = min(low, centers[slot, column]), max(high, centers[slot, column])
        if high - low > widest:
            widest, tiles.tally[_AXIS], tiles.frame[_ORIGIN] = high - low, column, low
    tiles.frame[_DENSITY] = tiles.tally[_BUCKETS] / widest if widest > 0.0 else 1.0


@inline
def _blank(tiles: Tiles, tile: int) -> None:
    for column in range(tiles.values.shape[1]):
        store(tiles.values, (tile, column, 0), splat(0.0 if column else np.inf))


@inline
def _put(tiles: Tiles, place: int, centers: Array, slot: int) -> None:
    columns = tiles.values.shape[1] - 2
    tiles.places[slot] = place
    for column in range(columns):
        tiles.values[place // WIDTH, column, place % WIDTH] = centers[slot, column]
    tiles.values[place // WIDTH, columns + 1, place % WIDTH] = slot
