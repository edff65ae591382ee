"""New features, seeded from rows that fit badly."""

import numpy as np

from rwf_kernels.cpu.arrays import argmax, copy, fill
from rwf_kernels.cpu.features.means import DEPENDENT, PULL
from rwf_kernels.cpu.features.state import (
    COUNT,
    Features,
    Problem,
    Work,
    append,
    flip,
    halted,
    measure,
    prior_cost,
    remove,
)
from rwf_kernels.cpu.vectors import add_scaled, clear, dot, set_scaled, squared_norm
from rwf_kernels.marks import Array
from rwf_kernels.random import Substream, uniforms

BEST, CURRENT = range(2)
"""Rows of the candidates."""
_SHARED = 1
"""The row of `Work.vectors` for the weight that a candidate shares with each feature."""
_SEEDS, _REFINEMENTS = 4, 8


def grow_greedily(problem: Problem, fit: Features, work: Work, stream: Substream, tolerance: float) -> None:
    """The start of Broderick, Kulis and Jordan (2013), section 5, from a fit that holds the base.

    The residual of a row, drawn in proportion to its loss, is the next mean, for as long as the objective falls.
    """
    objective = measure(problem, fit, work) + prior_cost(problem, fit)
    while problem.count_cost[fit.tally[COUNT] + 1] < np.inf and not halted(problem, fit):
        feature = fit.tally[COUNT]
        if not append(fit, 1.0, work.residuals, _pick(work.losses, uniforms(stream, feature)[0])):
            return
        half = 0.5 * squared_norm(fit.means, feature)
        for row in range(len(problem.x)):
            if dot(work.residuals, row, fit.means, feature) > half:
                flip(fit, work.residuals, row, feature)
        before, objective = objective, measure(problem, fit, work) + prior_cost(problem, fit)
        if not objective < before - tolerance:
            remove(fit, feature)
            measure(problem, fit, work)
            return


def propose(problem: Problem, fit: Features, work: Work, candidates: Array, stream: Substream, step: int) -> float:
    """After a refit, put the rows of a good new feature in `candidates[BEST]`. Returns the loss that it saves.

    The seeds are the worst row and others drawn by their loss. Half of them begin with the rows that are near the
    seed, which finds rare features, and half with all the rows on its side, which finds common ones.
    """
    best, chances, mean = 0.0, uniforms(stream, step), len(work.moments) - 1
    for seed in range(_SEEDS):
        row = _pick(work.losses, chances[seed]) if seed else argmax(work.losses)
        set_scaled(work.moments, mean, 1.0, work.residuals, row)
        fill(work.vectors[PULL], 0.0)
        saving, threshold = 0.0, 0.0 if seed % 2 else 0.5
        for _ in range(_REFINEMENTS):
            before, saving = saving, _refine(problem, fit, work, candidates, threshold)
            if saving > best:
                best = saving
                copy(candidates[CURRENT], candidates[BEST])
            if saving <= 1.02 * before or problem.stop[0]:
                break
            threshold = 0.5
    return best


def _refine(problem: Problem, fit: Features, work: Work, candidates: Array, threshold: float) -> float:
    """Choose the candidate's rows given its mean, then refit all the means. Returns the loss that it saves.

    Each old mean gives way by its `PULL` times the new one, so the old fit itself need not change.
    """
    count, mean, moment = fit.tally[COUNT], len(work.moments) - 1, len(work.moments) - 2
    length, weight = squared_norm(work.moments, mean), 0.0
    clear(work.moments, moment)
    fill(work.vectors[_SHARED], 0.0)
    for row in range(len(problem.x)):
        yielded = 0.0
        for feature in range(count):
            yielded += fit.has[row, feature] * work.vectors[PULL, feature]
        joins = candidates[CURRENT, row] = dot(work.residuals, row, work.moments, mean) > (threshold - yielded) * length
        if joins:
            weight += problem.weights[row]
            add_scaled(work.moments, moment, problem.weights[row], work.residuals, row)
            for feature in range(count):
                work.vectors[_SHARED, feature] += fit.has[row, feature] * problem.weights[row]
    unexplained = weight
    for feature in range(count):
        pull = 0.0
        for other in range(count):
            pull += work.inverse[feature, other] * work.vectors[_SHARED, other]
        work.vectors[PULL, feature] = pull
        unexplained -= pull * work.vectors[_SHARED, feature]
    if unexplained <= 100.0 * DEPENDENT * weight:
        return 0.0
    set_scaled(work.moments, mean, 1.0 / unexplained, work.moments, moment)
    return dot(work.moments, mean, work.moments, moment)


def _pick(losses: Array, chance: float) -> int:
    """A row, in proportion to its loss."""
    rest = 0.0
    for row in range(len(losses)):
        rest += losses[row]
    rest *= chance
    for row in range(len(losses)):
        rest -= losses[row]
        if rest < 0.0:
            return row
    return argmax(losses)
