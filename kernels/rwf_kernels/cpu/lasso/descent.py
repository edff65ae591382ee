"""The lasso on a Gram matrix G whose slot 0 is the target: minimise β'Gβ − 2·G₀'β + 2·Σ threshold·|β|.

Coordinate descent finds the signs. Given those, the optimum solves a linear system, so a Cholesky solve does what
would take descent hundreds of sweeps on correlated columns. No step raises the objective.
"""

import math
from typing import NamedTuple

from rwf_kernels.cpu.arrays import fill
from rwf_kernels.cpu.lanes import WIDTH, load, store
from rwf_kernels.cpu.lasso.factor import Factor, append, remove, solve_lower, solve_upper
from rwf_kernels.marks import Array, inline

_TOLERANCE = 1e-11
"""On an optimality condition, as a correlation between a column and the target."""
_NEGLIGIBLE = 1e-12
"""A column that gives less than this share of a dependent one's variance is no part of the dependence."""


class Iterate(NamedTuple):
    """Vectors over the slots."""

    coefficients: Array
    gradient: Array
    """G₀ − Gβ. At the optimum its size is the threshold where β is not 0, and no more elsewhere."""
    thresholds: Array
    """Infinite for a column that may not be selected."""
    places: Array
    """Scratch, of integers."""


@inline
def _beyond_rounding(excess: float, gram: Array, slot: int) -> bool:
    return bool(excess > 0.0 and excess * excess > _TOLERANCE**2 * gram[slot, slot] * gram[0, 0])


@inline
def _should_enter(fit: Iterate, gram: Array, slot: int) -> bool:
    return _beyond_rounding(abs(fit.gradient[slot]) - fit.thresholds[slot], gram, slot)


@inline
def _subtract_row(gradient: Array, factor: float, gram: Array, slot: int, size: int) -> None:
    for first in range(0, size, WIDTH):
        store(gradient, (first,), load(gradient, (first,)) - factor * load(gram, (slot, first)))


def refresh_gradient(fit: Iterate, gram: Array, size: int) -> None:
    for first in range(0, size, WIDTH):
        store(fit.gradient, (first,), load(gram, (0, first)))
    for slot in range(1, size):
        if fit.coefficients[slot]:
            _subtract_row(fit.gradient, fit.coefficients[slot], gram, slot, size)


def is_optimal(fit: Iterate, gram: Array, size: int) -> bool:
    """After `settle`, the selected columns meet their conditions. Do the others?"""
    slot = 1
    while slot < size and (fit.coefficients[slot] != 0.0 or not _should_enter(fit, gram, slot)):
        slot += 1
    return slot == size


def sweep(fit: Iterate, gram: Array, size: int) -> None:
    for slot in range(1, size):
        old = fit.coefficients[slot]
        if old != 0.0 or _should_enter(fit, gram, slot):
            pull = fit.gradient[slot] + gram[slot, slot] * old
            new = math.copysign(max(abs(pull) - fit.thresholds[slot], 0.0), pull) * (1.0 / gram[slot, slot])
            fit.coefficients[slot] = new
            _subtract_row(fit.gradient, new - old, gram, slot, size)


@inline
def _slope(fit: Iterate, slot: int) -> float:
    """Half the objective's derivative in a coefficient that is not 0."""
    return float(math.copysign(fit.thresholds[slot], fit.coefficients[slot]) - fit.gradient[slot])


def _first_to_vanish(fit: Iterate, gram: Array, factor: Factor, rank: int, slot: int, sign: float) -> tuple[int, float]:
    """As `slot` moves by `sign` and the factor's columns make up for it: who reaches 0 first, and after how far."""
    first, distance = slot, -sign * fit.coefficients[slot]
    distance = distance if distance > 0.0 else math.inf
    for place in range(rank):
        other, rate = factor.slots[place], sign * factor.vector[place]
        involved = rate * rate * gram[other, other] > _NEGLIGIBLE * gram[slot, slot]
        if involved and 0.0 < fit.coefficients[other] / rate < distance:
            first, distance = other, fit.coefficients[other] / rate
    return first, distance


def _trade(fit: Iterate, gram: Array, factor: Factor, rank: int, slot: int) -> None:
    """Column `slot` is a combination of the factor's. Trade it against them, at no loss, until one of them is 0."""
    slope = _slope(fit, slot)
    for place in range(rank):
        slope -= factor.vector[place] * _slope(fit, factor.slots[place])
    shrinking = -math.copysign(1.0, fit.coefficients[slot])
    sign = -shrinking if _beyond_rounding(slope * shrinking, gram, slot) else shrinking
    leaving, distance = _first_to_vanish(fit, gram, factor, rank, slot, sign)
    if distance == math.inf:  # the gain lies in digits that the Gram matrix lacks, so the column is barred
        sign = shrinking
        leaving, distance = _first_to_vanish(fit, gram, factor, rank, slot, sign)
        fit.thresholds[leaving] = math.inf
    for place in range(rank):
        fit.coefficients[factor.slots[place]] -= sign * distance * factor.vector[place]
    fit.coefficients[slot] += sign * distance
    fit.coefficients[leaving] = 0.0


def _drop_zeros(fit: Iterate, factor: Factor, rank: int) -> int:
    for place in range(rank - 1, -1, -1):
        if fit.coefficients[factor.slots[place]] == 0.0:
            rank = remove(factor, rank, place)
    return rank


def _factor_selection(fit: Iterate, gram: Array, size: int, factor: Factor, rank: int, stop: Array) -> int:
    """Bring the factor up to date with the selected columns, and make them independent."""
    rank, factored = _drop_zeros(fit, factor, rank), fit.places
    fill(factored[:size], 0)
    for place in range(rank):
        factored[factor.slots[place]] = 1
    for slot in range(1, size):
        while fit.coefficients[slot] != 0.0 and not factored[slot] and not stop[0]:
            if append(factor, rank, gram, slot) > rank:
                rank, factored[slot] = rank + 1, 1
            else:
                _trade(fit, gram, factor, rank, slot)
                refresh_gradient(fit, gram, size)
                rank = _drop_zeros(fit, factor, rank)
    return rank


def solve_selection(fit: Iterate, gram: Array, factor: Factor, rank: int, strength: float) -> None:
    """Leave in `factor.vector` the optimum for the present signs. At `strength` 0, it is that of least squares."""
    for place in range(rank):
        slot = factor.slots[place]
        factor.vector[place] = gram[0, slot] - strength * math.copysign(fit.thresholds[slot], fit.coefficients[slot])
    solve_lower(factor, rank)
    solve_upper(factor, rank)


def settle(fit: Iterate, gram: Array, size: int, factor: Factor, rank: int, stop: Array) -> int:
    """Move to the optimum for the present signs. A coefficient that would change its sign on the way is dropped."""
    rank, leaving = _factor_selection(fit, gram, size, factor, rank, stop), -1
    while leaving and not stop[0]:
        solve_selection(fit, gram, factor, rank, 1.0)
        leaving, share = 0, 1.0
        for place in range(rank):
            slot = factor.slots[place]
            old, new = fit.coefficients[slot], factor.vector[place]
            if fit.thresholds[slot] > 0.0 and (old > 0.0) != (new > 0.0) and old / (old - new) < share:
                leaving, share = slot, old / (old - new)
        for place in range(rank):
            slot = factor.slots[place]
            moved = share * factor.vector[place] + (1.0 - share) * fit.coefficients[slot]
            fit.coefficients[slot] = 0.0 if slot == leaving else moved
        rank = _drop_zeros(fit, factor, rank)
    refresh_gradient(fit, gram, size)
    return rank


def objective(fit: Iterate, size: int) -> float:
    squares, penalty = fit.gradient[0], 0.0
    for slot in range(1, size):
        if fit.coefficients[slot]:
            squares -= fit.coefficients[slot] * fit.gradient[slot]
            penalty += 2.0 * fit.thresholds[slot] * abs(fit.coefficients[slot])
    return float(max(squares, 0.0) + penalty)
