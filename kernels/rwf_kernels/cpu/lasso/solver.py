"""The lasso on all columns: solve it on the working set, admit the outsiders that break the conditions, repeat."""

import math
from typing import NamedTuple

from rwf_kernels.cpu.arrays import argmax, fill
from rwf_kernels.cpu.lasso.descent import Iterate, is_optimal, objective, refresh_gradient, settle, sweep
from rwf_kernels.cpu.lasso.factor import Factor
from rwf_kernels.cpu.lasso.gram import WeightedRows, WorkingSet, dot, extend_gram, weigh_residuals
from rwf_kernels.marks import Array

FEWEST_ADMITTED = 8
_MAX_SWEEPS = 10_000
_PATIENCE = 3
"""Columns that are dependent but for rounding can swap places for ever. So many sweeps may pass with no gain."""
_PROMISED = 1e-6
"""How well a converged fit meets the conditions, as a correlation between a column and the target."""


class Workspace(NamedTuple):
    working: WorkingSet
    fit: Iterate
    factor: Factor
    thresholds: Array
    """For each column, half its penalty."""
    excess: Array
    """For each column outside the working set, how far its gradient passes its threshold."""
    residuals: Array


def _score_outsiders(sample: WeightedRows, solver: Workspace, size: int, stop: Array) -> int:
    """Fill in `excess`, and count the columns that have one."""
    excess, count = solver.excess, 0
    weigh_residuals(sample, solver.working, size, solver.fit.coefficients, solver.residuals)
    fill(excess, 1.0)
    for slot in range(1, size):
        excess[solver.working.members[slot]] = 0.0
    for column in range(len(excess)):
        if excess[column] and not stop[0]:
            excess[column] = abs(dot(sample.columns[column], solver.residuals)) - solver.thresholds[column]
            count += excess[column] > 0.0
    return count


def _evict(members: Array, fit: Iterate, factor: Factor, size: int, rank: int) -> int:
    """Shrink the working set to the selected columns. The factor stays valid; the Gram matrix does not."""
    kept = 1
    for slot in range(1, size):
        if fit.coefficients[slot]:
            members[kept], fit.coefficients[kept], fit.places[slot] = members[slot], fit.coefficients[slot], kept
            kept += 1
    for place in range(rank):
        factor.slots[place] = fit.places[factor.slots[place]]
    return kept


def _admit_worst(members: Array, coefficients: Array, excess: Array, size: int, count: int) -> None:
    for slot in range(size, size + count):
        worst = argmax(excess)
        members[slot], coefficients[slot], excess[worst] = worst, 0.0, 0.0


def _set_thresholds(working: WorkingSet, fit: Iterate, thresholds: Array, known: int, size: int) -> None:
    for slot in range(max(known, 1), size):
        fit.thresholds[slot] = thresholds[working.members[slot]]
        if working.gram[slot, slot] == 0.0:
            fit.coefficients[slot], fit.thresholds[slot] = 0.0, math.inf
    refresh_gradient(fit, working.gram, size)


def solve(sample: WeightedRows, solver: Workspace, size: int, rank: int, stop: Array) -> tuple[int, int, int]:
    """From the coefficients at hand to the optimum. Returns the new size and rank, and the sweeps taken."""
    working, fit, factor = solver.working, solver.fit, solver.factor
    lowest, sweeps, last_gain = math.inf, 0, 0
    _set_thresholds(working, fit, solver.thresholds, 0, size)
    while sweeps < min(_MAX_SWEEPS, last_gain + 2 * _PATIENCE) and not stop[0]:
        sweep(fit, working.gram, size)
        rank, sweeps = settle(fit, working.gram, size, factor, rank, stop), sweeps + 1
        reached = objective(fit, size)
        if reached < lowest:
            lowest, last_gain = reached, sweeps
        if sweeps < last_gain + _PATIENCE and not is_optimal(fit, working.gram, size):
            continue
        breaking = _score_outsiders(sample, solver, size, stop) if size <= len(solver.excess) else 0
        if not breaking:
            break
        # Most of those that break the conditions now will not once the worst are in.
        known, count = size, min(breaking, FEWEST_ADMITTED + rank // 2)
        if size + count > len(working.members):
            known, size = 0, _evict(working.members, fit, factor, size, rank)
        _admit_worst(working.members, fit.coefficients, solver.excess, size, count)
        size += count
        extend_gram(sample, working, known, size, stop)
        _set_thresholds(working, fit, solver.thresholds, known, size)
        if is_optimal(fit, working.gram, size):  # even the worst broke them only by rounding
            break
    return size, rank, sweeps


def has_converged(solver: Workspace, size: int) -> bool:
    """`solve` leaves the worst outsiders in the working set, so its columns speak for all. Barred ones count too."""
    gram, worst = solver.working.gram, 0.0
    for slot in range(1, size):
        excess = abs(solver.fit.gradient[slot]) - solver.thresholds[solver.working.members[slot]]
        worst = max(worst, excess - _PROMISED * math.sqrt(gram[slot, slot] * gram[0, 0]))
    return worst == 0.0
