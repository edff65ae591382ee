"""The search for a row's cheapest cluster, over centres laid out eight to a tile.

Many centres are bucket-sorted into a grid: strips across their second widest axis, and buckets along the widest.
A search then reads only the tiles within reach. Centres born since then follow in a tail that every search reads.
"""

import math
from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.arrays import fill
from rwf_kernels.cpu.lanes import WIDTH, load, minimum, padded, smallest, splat, store, where_equal, where_less
from rwf_kernels.cpu.partition import CLUSTERS, SLOTS, Partition, PriorCosts
from rwf_kernels.cpu.vectors import squared_distances
from rwf_kernels.marks import Array, inline

_FEWEST_TO_SORT = 65
_LONGEST_TAIL = 48
_USED, _LAID_OUT, _SORTED_TILES = range(3)
_ALONG, _ACROSS = range(2)
_AXIS, _CELLS = range(2)
_ORIGIN, _DENSITY, _LAST = range(3)


class Tiles(NamedTuple):
    values: Array
    """(tile, columns + 2, lane): a centre's coordinates, the prior's charge for joining it, and its slot."""
    places: Array
    """Where each slot's centre is, as tile · width + lane."""
    bucket_starts: Array
    tally: Array
    axes: Array
    """Along and across the strips: the column, and the number of cells."""
    frame: Array
    """Likewise: where the first cell begins, the cells in a unit of length, and the last cell."""


def new_tiles(room: int, columns: int) -> Tiles:
    values = np.zeros((padded(room + _LONGEST_TAIL) // WIDTH + 2, columns + 2, WIDTH))
    places, starts = np.zeros(room, np.uint32), np.zeros(room + 2, np.uint32)
    return Tiles(values, places, starts, np.zeros(3, np.int64), np.zeros((2, 2), np.int64), np.zeros((2, 3)))


def lay_out(tiles: Tiles, centers: Array, part: Partition, prior: PriorCosts) -> float:
    """Fill the tiles afresh. Returns the prior's least charge for joining a cluster."""
    clusters, starts = part.tally[CLUSTERS], tiles.bucket_starts
    buckets = clusters if clusters >= _FEWEST_TO_SORT else 0
    tiles.tally[_SORTED_TILES] = padded(buckets) // WIDTH
    tiles.tally[_USED] = tiles.tally[_LAID_OUT] = max(clusters, padded(buckets))
    _blank(tiles, (clusters - 1) // WIDTH)
    fill(starts[: buckets + 2], 0)
    if buckets:
        _choose_axes(tiles, centers, part)
        for slot in range(part.tally[SLOTS]):
            if part.sizes[slot]:
                starts[_bucket(tiles, centers, slot) + 2] += 1
        for bucket in range(buckets):
            starts[bucket + 2] += starts[bucket + 1]
    least = np.inf
    for slot in range(part.tally[SLOTS]):
        if part.sizes[slot]:
            # Counted one place ahead, the starts end up in their own places once all centres are dealt.
            ahead = _bucket(tiles, centers, slot) + 1 if buckets else 1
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
    strip, strips_end, low, high, floor = 0, 0, 0, 0, np.inf
    if tail:
        reach, floor = math.sqrt(squared_reach), squared_reach
        along, across = point[0, tiles.axes[_ALONG, _AXIS]], point[0, tiles.axes[_ACROSS, _AXIS]]
        strip, strips_end = _cell(tiles, _ACROSS, across - reach), _cell(tiles, _ACROSS, across + reach) + 1
        low, high = _cell(tiles, _ALONG, along - reach), _cell(tiles, _ALONG, along + reach) + 1
        if (strips_end - strip) * (high - low) == tiles.axes[_ACROSS, _CELLS] * tiles.axes[_ALONG, _CELLS]:
            strip, tail, floor = strips_end, 0, np.inf
    costs, slots, nearest = splat(np.inf), splat(0.0), splat(floor)
    first, end = tail, padded(tiles.tally[_USED]) // WIDTH
    while True:
        for tile in range(first, end):
            in_tile = load(values, (tile, columns + 1, 0))
            distances = where_equal(in_tile, own, np.inf, squared_distances(point, 0, columns, values, tile))
            tile_costs = weight * distances + load(values, (tile, columns, 0))
            slots = where_less(tile_costs, costs, in_tile, slots)
            costs, nearest = minimum(tile_costs, costs), minimum(distances, nearest)
        if strip == strips_end:
            cost = smallest(costs)
            return cost, int(smallest(where_equal(costs, cost, slots, np.inf))), smallest(nearest)
        offset = strip * tiles.axes[_ALONG, _CELLS]
        first, end = tiles.bucket_starts[offset + low] // WIDTH, padded(tiles.bucket_starts[offset + high]) // WIDTH
        strip += 1


@inline
def _cell(tiles: Tiles, side: int, position: float) -> int:
    frame = tiles.frame
    return int(min(max(0.0, (position - frame[side, _ORIGIN]) * frame[side, _DENSITY]), frame[side, _LAST]))


@inline
def _bucket(tiles: Tiles, centers: Array, slot: int) -> int:
    strip = _cell(tiles, _ACROSS, centers[slot, tiles.axes[_ACROSS, _AXIS]])
    return int(strip * tiles.axes[_ALONG, _CELLS] + _cell(tiles, _ALONG, centers[slot, tiles.axes[_ALONG, _AXIS]]))


def _choose_axes(tiles: Tiles, centers: Array, part: Partition) -> None:
    """The grid has about one bucket for each centre, and a strip is about as wide as a tile's centres are long."""
    axes, frame, widest, second = tiles.axes, tiles.frame, -1.0, -1.0
    for column in range(tiles.values.shape[1] - 2):
        low, high = np.inf, -np.inf
        for slot in range(part.tally[SLOTS]):
            if part.sizes[slot]:
                low, high = min(low, centers[slot, column]), max(high, centers[slot, column])
        if high - low > widest:
            second, axes[_ACROSS, _AXIS], frame[_ACROSS, _ORIGIN] = widest, axes[_ALONG, _AXIS], frame[_ALONG, _ORIGIN]
            widest, axes[_ALONG, _AXIS], frame[_ALONG, _ORIGIN] = high - low, column, low
        elif high - low > second:
            second, axes[_ACROSS, _AXIS], frame[_ACROSS, _ORIGIN] = high - low, column, low
    strips = max(1, int(math.sqrt(part.tally[CLUSTERS] / (2 * WIDTH) * second / widest))) if second > 0.0 else 1
    axes[_ACROSS, _CELLS], axes[_ALONG, _CELLS] = strips, part.tally[CLUSTERS] // strips
    for side, extent in ((_ALONG, widest), (_ACROSS, second)):
        frame[side, _DENSITY] = axes[side, _CELLS] / extent if extent > 0.0 else 1.0
        frame[side, _LAST] = axes[side, _CELLS] - 1.0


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
