"""One try at the least Σ weight·|row − its features' means|² + prior cost."""

from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.features.collapsed import collapsed_sweep
from rwf_kernels.cpu.features.growth import BEST, grow_greedily, propose
from rwf_kernels.cpu.features.means import refit
from rwf_kernels.cpu.features.moves import by_worth, combine, drop
from rwf_kernels.cpu.features.state import (
    CONVERGED,
    COUNT,
    SWEEPS,
    Fit,
    Problem,
    Work,
    append,
    copy_fit,
    halted,
    measure,
    price_of_one_more,
    prior_cost,
    toggle,
)
from rwf_kernels.cpu.features.sweeps import rounding_of, sweep
from rwf_kernels.marks import Array
from rwf_kernels.random import Stream

PUBLISHED, LIGHT, THOROUGH = range(3)
"""Efforts: sweeps alone; also adding a feature and dropping the weakest; also replacing and combining each."""

_PROMISE = 3.0
"""Sweeps are spent on a new or a dropped feature only if it is within this factor of paying without them."""
_STALL = 1e-4
"""A trial rests once a sweep saves less than this share of the loss."""
_PATIENCE = 6.0
"""It is given up once this many sweeps like the last would not bring it to the best objective."""


class Options(NamedTuple):
    effort: int
    greedy: bool
    """Begin with the published initialisation."""
    collapsed: bool
    max_sweeps: int


def search(
    problem: Problem, fit: Fit, kept: Fit, work: Work, candidates: Array, options: Options, stream: Stream
) -> float:
    """Improve `fit`, whose means may be any, and return its loss. `kept` and `candidates` are scratch."""
    rounding = 0.0
    for row in range(len(problem.x)):
        rounding += rounding_of(problem, row)
    measure(problem, fit, work)
    if options.greedy:
        refit(problem, fit, work, 0.0)
        grow_greedily(problem, fit, work, stream, rounding)
    if options.effort != PUBLISHED:
        _try_moves(problem, fit, kept, work, candidates, options, stream, rounding)
    return _descend(problem, fit, work, options, np.inf, 0.0)


def _descend(problem: Problem, fit: Fit, work: Work, options: Options, target: float, stall: float) -> float:
    """Refit and sweep in turn until no row moves, or `target` is out of reach. Returns the loss."""
    published, before = options.effort == PUBLISHED, np.inf
    loss = refit(problem, fit, work, 0.0)
    fit.tally[CONVERGED] = 0
    for _ in range(options.max_sweeps):
        objective = loss + prior_cost(problem, fit)
        if stall > 0.0 and before - objective < max(stall * loss, (objective - target) / _PATIENCE):
            break
        fit.tally[SWEEPS] += 1
        moved = options.collapsed and collapsed_sweep(problem, fit, work, published)
        if not (moved or sweep(problem, fit, work, published)):
            fit.tally[CONVERGED] = 1
            break
        before, loss = objective, refit(problem, fit, work, 0.0)
    return loss


def _try_moves(
    problem: Problem,
    fit: Fit,
    kept: Fit,
    work: Work,
    candidates: Array,
    options: Options,
    stream: Stream,
    rounding: float,
) -> None:
    """Keep each move that lowers the objective once the rows have settled, until all of them fail in a row.

    Move 0 adds a feature. Then come two for each feature, weakest first, that drop it; the first of those may put a
    new one in its place. The rest combine features.
    """
    thorough = options.effort == THOROUGH
    loss = _descend(problem, fit, work, options, np.inf, _STALL)
    move, step, target = 0, 0, 0.0
    while not halted(problem, fit):
        if move == 0:
            copy_fit(fit, kept)
            target = (1.0 - 1e-10) * loss + prior_cost(problem, fit) - rounding
        count = fit.tally[COUNT]
        if move > (3 * count if thorough else min(count, 1)):
            return
        if move == 0:
            edited = _add(problem, fit, work, candidates, stream, step, rounding)
        elif move <= 2 * count:
            feature, worth = by_worth(fit, work, (move - 1) // 2)
            promising = thorough or worth < _PROMISE * price_of_one_more(problem, count - 1, fit.sizes[feature])
            edited = promising and drop(problem, fit, work, feature, move % 2 == 0)
            if edited:
                sweep(problem, fit, work, options.effort == PUBLISHED)  # other features may stand in for it
        else:
            edited = combine(problem, fit, work, move - 2 * count - 1)
        replaceable, move, step = thorough and move % 2 == 1 and move <= 2 * count, move + 1, step + 1
        if edited:
            loss = _descend(problem, fit, work, options, target, _STALL)
            failed = loss + prior_cost(problem, fit) >= target
            if failed and replaceable and _add(problem, fit, work, candidates, stream, step, rounding):
                loss = _descend(problem, fit, work, options, target, _STALL)
            if loss + prior_cost(problem, fit) < target:
                move = 0
            else:
                copy_fit(kept, fit)
                measure(problem, fit, work)
                refit(problem, fit, work, 0.0)


def _add(problem: Problem, fit: Fit, work: Work, candidates: Array, stream: Stream, step: int, rounding: float) -> bool:
    """Add the best feature that a few seeds lead to, with a mean of 0, if it shows promise."""
    feature = fit.tally[COUNT]
    price = price_of_one_more(problem, feature, 1)
    if price == np.inf or propose(problem, fit, work, candidates, stream, step) <= max(price / _PROMISE, rounding):
        return False
    if not append(fit, 0.0, work.residuals, 0):
        return False
    for row in range(len(problem.x)):
        if candidates[BEST, row]:
            toggle(fit, row, feature)
    return True
