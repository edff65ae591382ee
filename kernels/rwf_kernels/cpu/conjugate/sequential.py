"""One pass over the rows (Tsiligkaridis and Forsythe 2015, algorithm 1 and section 5.1; Lin 2013).

A row's responsibilities are its chances of each cluster on arrival, and a cluster's mass is their sum. The kernel
finds the clusters that are to be merged or pruned, and returns for its caller to do it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rwf_kernels.cpu.arrays import argmax, copy
from rwf_kernels.cpu.conjugate.clusters import change, choose, log_predictive
from rwf_kernels.marks import Array
from rwf_kernels.random import MOVES, Substream, stream_of, uniforms

ROWS, CLUSTERS, BORN = range(3)
"""Places in `Ledger.tally`: the rows so far, the clusters now, and all that there have been."""
DONE, CROWDED, MERGE, PRUNE = range(4)
"""Why the kernel returned."""
REVIEW_EVERY, FIRST_REVIEW = 100, 200
GRACE = 2.0
"""A cluster is not pruned until a share at the threshold would have brought it this many rows."""
_SLIGHT = 1e-4
"""Smaller responsibilities are left out of the overlaps, which spares a row most pairs."""


class Ledger(NamedTuple):
    """All that is kept of the rows so far. The clusters are in order of birth."""

    tally: Array
    numbers: Array
    """What each cluster is called. A number is never used again."""
    births: Array
    """The rows that came before it."""
    sizes: Array
    log_pull: Array
    """The log of its weight under the prior."""
    mass: Array
    statistics: Array
    overlap: Array
    """Of two clusters, the sum over rows of the smaller responsibility."""


class PassRules(NamedTuple):
    """A cluster weighs its size − discount, and a new one concentration + discount·K."""

    concentration: float
    discount: float
    adaptive: bool
    greedy: bool
    prune: float
    merge: float
    most: int
    soft: bool
    """Every cluster takes its share of each row, and weighs its mass in place of its size."""
    threshold: float
    """If `soft`, a cluster opens when its share of a row is above this."""
    grid: Array
    """(2, point): concentrations and the logs of their prior weights. Empty if the concentration is one number."""


def new_ledger(room: int, width: int) -> Ledger:
    numbers, births, sizes = np.zeros((3, room), np.int64)
    log_pull, mass = np.zeros((2, room))
    statistics, overlap = np.zeros((room, width)), np.zeros((room, room))
    return Ledger(np.zeros(3, np.int64), numbers, births, sizes, log_pull, mass, statistics, overlap)


def grid_concentration(grid: Array, rows: int, count: int) -> float:
    """The one concentration that gives the next row the same chances as the posterior over the grid does.

    That posterior is proportional to weight·α^K·Γ(α) / Γ(α + rows), and the next row divides each by α + rows.
    """
    top, total, weighted = -math.inf, 0.0, 0.0
    for point in range(grid.shape[1]):
        value = grid[0, point]
        score = grid[1, point] + count * math.log(value) + math.lgamma(value) - math.lgamma(value + rows + 1.0)
        peak = max(top, score)
        fade, share = math.exp(top - peak), math.exp(score - peak)
        top, total, weighted = peak, fade * total + share, fade * weighted + share * value
    return weighted / total


def opening_weight(rules: PassRules, rows: int, count: int) -> float:
    if count >= rules.most:
        return 0.0
    if rules.grid.shape[1] > 0:
        return grid_concentration(rules.grid, rows, count)
    if rules.adaptive and count > 0:
        return count / (1.0 / rules.concentration + math.log(rows))
    return max(0.0, rules.concentration + rules.discount * count) if count else 1.0


def review(ledger: Ledger, rules: PassRules) -> tuple[int, int, int]:
    """The closest pair that is to be merged, or else a cluster that is to be pruned.

    A pair's distance is Σ|q − q′| / Σ(q + q′) = 1 − 2·overlap / mass. The sums take in the rows before the younger was
    born: without those, a cluster that straddles two groups would swallow the one that is born to relieve it.
    """
    count, least, verdict = ledger.tally[CLUSTERS], rules.merge, (DONE, 0, 0)
    for young in range(count if rules.merge > 0.0 else 0):
        for old in range(young):
            distance = 1.0 - 2.0 * ledger.overlap[young, old] / (ledger.mass[young] + ledger.mass[old])
            if distance < least:
                least, verdict = distance, (MERGE, old, young)
    if verdict[0] == DONE and count > 1:
        least = 1.0
        for cluster in range(count):
            due = rules.prune * (ledger.tally[ROWS] - ledger.births[cluster])
            if due >= GRACE and ledger.mass[cluster] < least * due:
                least, verdict = ledger.mass[cluster] / due, (PRUNE, cluster, 0)
    return verdict


def open_cluster(ledger: Ledger, empty: Array) -> None:
    new = ledger.tally[CLUSTERS]
    ledger.numbers[new], ledger.births[new] = ledger.tally[BORN], ledger.tally[ROWS]
    ledger.sizes[new], ledger.mass[new] = 0, 0.0
    copy(empty, ledger.statistics[new])
    for other in range(new + 1):
        ledger.overlap[new, other] = ledger.overlap[other, new] = 0.0
    ledger.tally[CLUSTERS] += 1
    ledger.tally[BORN] += 1


def credit(ledger: Ledger, responsibilities: Array) -> None:
    for young in range(ledger.tally[CLUSTERS]):
        ledger.mass[young] += responsibilities[young]
        if responsibilities[young] > _SLIGHT:
            for old in range(young):
                if responsibilities[old] > _SLIGHT:
                    ledger.overlap[young, old] += min(responsibilities[young], responsibilities[old])
                    ledger.overlap[old, young] = ledger.overlap[young, old]


def share_out(
    ledger: Ledger, empty: Array, parameters: Any, rules: PassRules, row: Array, responsibilities: Array
) -> int:
    """Give every cluster its share of a row. Returns the one that took most."""
    count = ledger.tally[CLUSTERS]
    if responsibilities[count] > rules.threshold:
        open_cluster(ledger, empty)
    else:
        for cluster in range(count):
            responsibilities[cluster] /= 1.0 - responsibilities[count]
    credit(ledger, responsibilities)
    for cluster in range(ledger.tally[CLUSTERS]):
        if responsibilities[cluster] > 0.0:
            change(ledger.statistics[cluster], row, responsibilities[cluster], parameters)
            ledger.log_pull[cluster] = math.log(ledger.mass[cluster] - rules.discount)
    return argmax(responsibilities[: ledger.tally[CLUSTERS]])


def advance(
    x: Array,
    ledger: Ledger,
    empty: Array,
    parameters: Any,
    rules: PassRules,
    key: Substream,
    scores: Array,
    numbers: Array,
    chances: Array,
) -> tuple[int, tuple[int, int, int]]:
    """Give rows their clusters' `numbers`, and the `chances` of those. Returns how many it took, and why no more."""
    row = 0
    while True:
        rows, count = ledger.tally[ROWS], ledger.tally[CLUSTERS]
        if rows % REVIEW_EVERY == 0 and rows >= FIRST_REVIEW:
            verdict = review(ledger, rules)
            if verdict[0] != DONE:
                return row, verdict
        if row == len(x) or count == len(ledger.sizes):
            return row, (DONE if row == len(x) else CROWDED, 0, 0)
        values = x[row]
        for cluster in range(count + 1):
            scores[cluster] = log_predictive(
                ledger.statistics[cluster] if cluster < count else empty, values, parameters
            )
            scores[cluster] += ledger.log_pull[cluster] if cluster < count else 0.0
        scores[count] += math.log(opening_weight(rules, rows, count))
        uniform = uniforms(stream_of(key.seed, key.chain, key.step, MOVES, rows >> 32), rows & 0xFFFFFFFF)[0]
        chosen = choose(scores[: count + 1], uniform, rules.greedy)
        if rules.soft:
            chosen = share_out(ledger, empty, parameters, rules, values, scores)
        else:
            if chosen == count:
                open_cluster(ledger, empty)
            credit(ledger, scores)
            change(ledger.statistics[chosen], values, 1.0, parameters)
            ledger.log_pull[chosen] = math.log(ledger.sizes[chosen] + 1 - rules.discount)
        ledger.sizes[chosen] += 1
        ledger.tally[ROWS] += 1
        numbers[row], chances[row] = ledger.numbers[chosen], scores[chosen]
        row += 1
