"""Whole draws of the lasso (Ng 2022, algorithms 1 and 2), each along a path of one or more penalties."""

import math
from typing import NamedTuple

import numpy as np

from rwf_kernels import random
from rwf_kernels.cpu.lanes import WIDTH, aligned, padded
from rwf_kernels.cpu.lasso.descent import Iterate, objective, solve_selection
from rwf_kernels.cpu.lasso.factor import Factor
from rwf_kernels.cpu.lasso.gram import BLOCK_ROWS, WeightedRows, WorkingSet, extend_gram
from rwf_kernels.cpu.lasso.solver import FEWEST_ADMITTED, Workspace, has_converged, solve
from rwf_kernels.cpu.weights import fill_weights
from rwf_kernels.marks import Array

NONE, COMMON, INDEPENDENT = range(3)
"""Kinds of penalty weights."""


class LassoData(NamedTuple):
    columns: Array
    """(column, padded row)"""
    target: Array
    """Padded. Where residuals are resampled, the fitted values."""
    fixed: Array
    """The fixed weights. Some are positive."""
    start: Array
    """The coefficients that each draw starts from."""
    likely: Array
    """The first working set. It holds every column that `start` selects."""
    residuals: Array
    """Those to resample, scaled to a weight of 1; or none."""


class Randomness(NamedTuple):
    seed: int = 0
    distribution: int = random.UNIT
    shape: float = 1.0
    penalty_weights: int = NONE


class DrawScratch(NamedTuple):
    target: Array
    weights: Array
    roots: Array
    penalty_weights: Array
    ones: Array
    uniforms: Array


class PathFits(NamedTuple):
    """Each has the axes (draw, penalty) first, and starts as zeros."""

    coefficients: Array
    intercept: Array
    objective: Array
    sweeps: Array
    converged: Array


def aligned_zeros(*shape: int) -> Array:
    size = math.prod(shape)
    return aligned(np.zeros(size + WIDTH))[:size].reshape(shape)


def most_members(rows: int, columns: int) -> int:
    """Room for any selection, which has fewer columns than there are rows, and for those admitted beside it."""
    return min(columns, 2 * (rows + FEWEST_ADMITTED))


def new_solver(rows: int, columns: int) -> Workspace:
    slots, rank = most_members(rows, columns) + 1, min(rows - 1, columns)
    room = padded(slots)
    block = aligned_zeros(room, min(BLOCK_ROWS, padded(rows)) + WIDTH)  # staggered, so that rows share no cache set
    working = WorkingSet(np.zeros(slots, np.int64), np.zeros(slots), aligned_zeros(room, room), block)
    fit = Iterate(np.zeros(slots), aligned_zeros(room), np.zeros(slots), np.zeros(slots, np.int64))
    factor = Factor(np.zeros((rank, rank)), np.zeros(rank, np.int64), np.zeros(rank))
    return Workspace(working, fit, factor, np.zeros(columns), np.zeros(columns), aligned_zeros(padded(rows)))


def new_scratch(rows: int, columns: int) -> DrawScratch:
    target, weights, roots = aligned_zeros(3, padded(rows))
    longest = max(rows, columns)
    return DrawScratch(target, weights, roots, np.ones(longest), np.ones(longest), np.zeros(longest))


def new_results(draws: int, penalties: int, columns: int) -> PathFits:
    shape = (draws, penalties)
    return PathFits(np.zeros((*shape, columns)), *(np.zeros(shape, kind) for kind in (float, float, np.int32, bool)))


def _weigh_rows(fixed: Array, randomness: Randomness, draw: int, scratch: DrawScratch) -> float:
    """Returns the sum of the weights. A resample that misses every row with a fixed weight is taken again."""
    weights, rows, mass, attempt = scratch.weights, len(fixed), 0.0, 0
    while mass == 0.0:
        stream = random.stream_of(randomness.seed, 0, draw, random.WEIGHTS, attempt)
        fill_weights(stream, randomness.distribution, randomness.shape, fixed, scratch.uniforms[:rows], weights[:rows])
        for row in range(len(weights)):
            scratch.roots[row] = math.sqrt(weights[row])
            mass += weights[row]
        attempt += 1
    return mass


def _weigh_penalties(columns: int, randomness: Randomness, draw: int, scratch: DrawScratch) -> None:
    weights, common = scratch.penalty_weights, randomness.penalty_weights == COMMON
    # A count in a resample of one item is always 1, so counts are taken from a resample as large as the table.
    count = len(weights) if randomness.distribution == random.BOOTSTRAP else 1 if common else columns
    stream = random.stream_of(randomness.seed, 0, draw, random.RATE, 0)
    ones, uniforms = scratch.ones[:count], scratch.uniforms[:count]
    fill_weights(stream, randomness.distribution, randomness.shape, ones, uniforms, weights[:count])
    for column in range(columns if common else 0):
        weights[column] = weights[0]


def _resample_target(problem: LassoData, seed: int, draw: int, scratch: DrawScratch) -> None:
    random.fill_uniform(random.stream_of(seed, 0, draw, random.ORDER, 0), scratch.uniforms)
    for row in range(len(problem.fixed)):
        if problem.fixed[row] > 0.0:
            residual = problem.residuals[int(scratch.uniforms[row] * len(problem.residuals))]
            scratch.target[row] = problem.target[row] + residual / math.sqrt(problem.fixed[row])


def _record(solver: Workspace, rank: int, refit: bool, coefficients: Array) -> float:
    """Write the coefficients of the columns, and return the intercept."""
    working, factor = solver.working, solver.factor
    if refit:
        solve_selection(solver.fit, working.gram, factor, rank, 0.0)
    intercept = working.means[0]
    for place in range(rank):
        slot = factor.slots[place]
        value = factor.vector[place] if refit else solver.fit.coefficients[slot]
        coefficients[working.members[slot]] = value
        intercept -= value * working.means[slot]
    return float(intercept)


def fit_draws(
    problem: LassoData,
    randomness: Randomness,
    first: int,
    penalties: Array,
    refit: bool,
    solver: Workspace,
    scratch: DrawScratch,
    out: PathFits,
    stop: Array,
) -> None:
    """Draws from number `first` on. Along a path, each fit starts from the last."""
    columns, resampling = len(problem.columns), len(problem.residuals) > 0
    for index in range(len(out.sweeps)):
        mass = _weigh_rows(problem.fixed, randomness, first + index, scratch)
        if randomness.penalty_weights != NONE:
            _weigh_penalties(columns, randomness, first + index, scratch)
        if resampling:
            _resample_target(problem, randomness.seed, first + index, scratch)
        target = scratch.target if resampling else problem.target
        sample = WeightedRows(problem.columns, target, scratch.weights, scratch.roots, mass)
        size, rank = len(problem.likely) + 1, int(np.int64(0))  # a literal would compile its callees twice
        for slot in range(1, size):
            column = solver.working.members[slot] = problem.likely[slot - 1]
            solver.fit.coefficients[slot] = problem.start[column]
        extend_gram(sample, solver.working, rank, size, stop)
        for step in range(len(penalties)):
            for column in range(columns):
                solver.thresholds[column] = 0.5 * penalties[step] * scratch.penalty_weights[column]
            size, rank, out.sweeps[index, step] = solve(sample, solver, size, rank, stop)
            if stop[0]:
                return
            out.objective[index, step] = objective(solver.fit, size)
            out.converged[index, step] = has_converged(solver, size)
            out.intercept[index, step] = _record(solver, rank, refit, out.coefficients[index, step])
