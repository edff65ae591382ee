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
    Features,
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
from rwf_kernels.marks import Array, as_flag
from rwf_kernels.random import Substream

PUBLISHED, LIGHT, THOROUGH = range(3)
"""Efforts: sweeps alone; also adding a feature and dropping the weakest; also replacing and combining each."""

_PROMISE = 3.0
"""Sweeps are spent on a new or a dropped feature only if it is within this factor of paying without them."""
_STALL = 1e-4
"""A trial rests once a sweep saves less than this share of the loss."""
_PATIENCE = 6.0
"""It is given up once this many sweeps like the last would not bring it to the best objective."""
_NEWS = 3e-3
"""A move that saves less than this share of the loss is kept, but is no reason to try the earlier moves again."""
_MANY = 32
"""Past this many features, only the cheap moves are tried."""
_FLOOD = 64
"""Past this many, rows open features of their own. A penalty that low would take too long to add them one by one."""


class Options(NamedTuple):
    effort: int
    greedy: bool
    """Begin with the published initialisation."""
    collapsed: bool
    max_sweeps: int
    exhaustive: bool


def search(
    problem: Problem, fit: Features, kept: Features, work: Work, candidates: Array, options: Options, stream: Substream
) -> float:
    """Improve `fit`, whose means may be any, and return its loss. `kept` and `candidates` are scratch.

    A move of whole features is kept if it lowers the objective once the rows have settled. The search ends when all
    the moves fail in a row. It is one function because numba compiles all that a function calls anew at each level.
    """
    rounding = 0.0
    for row in range(len(problem.x)):
        rounding += rounding_of(problem, row)
    measure(problem, fit, work)
    if options.greedy:
        refit(problem, fit, work, 0.0)
        grow_greedily(problem, fit, work, stream, rounding)
    if options.effort == PUBLISHED:
        return _descend(problem, fit, work, options, np.inf, 0.0)
    loss = _descend(problem, fit, work, options, np.inf, _STALL)
    move, step, target, improved = 0, 0, 0.0, True
    while True:
        count = fit.tally[COUNT]
        thorough = options.effort == THOROUGH and count <= _MANY
        if halted(problem, fit) or move > (3 * count if thorough else min(count, 1)):
            return _descend(problem, fit, work, options, np.inf, 0.0)
        if improved:
            copy_fit(fit, kept)
            target = (1.0 - 1e-10) * loss + prior_cost(problem, fit) - rounding
        # Move 0 adds a feature. Two for each feature, weakest first, drop it, and the first of those may then put a
        # new one in its place. The rest combine features.
        dropping = 0 < move <= 2 * count
        if dropping:
            edited = _drop(problem, fit, work, move - 1, thorough)
        else:
            edited = move > 0 and combine(problem, fit, work, move - 2 * count - 1)
        improved = False
        if edited:
            loss = _descend(problem, fit, work, options, target, _STALL)
            improved = loss + prior_cost(problem, fit) < target
        adding = move == 0 or (thorough and dropping and move % 2 == 1 and edited and not improved)
        if adding and _add(problem, fit, work, candidates, stream, step + 1, rounding):
            edited, loss = True, _descend(problem, fit, work, options, target, _STALL)
            improved = loss + prior_cost(problem, fit) < target
        if edited and not improved:
            copy_fit(kept, fit)
            measure(problem, fit, work)
            refit(problem, fit, work, 0.0)
        anew = improved and (fit.tally[COUNT] != count or target - loss - prior_cost(problem, fit) > _NEWS * loss)
        move, step = 0 if anew else move + 1, step + 1


def _descend(problem: Problem, fit: Features, work: Work, options: Options, target: float, stall: float) -> float:
    """Refit and sweep in turn until no row moves, or `target` is out of reach. Returns the loss."""
    before, loss = np.inf, refit(problem, fit, work, 0.0)
    flooded = fit.tally[COUNT] > _FLOOD and price_of_one_more(problem, fit.tally[COUNT], 1) > 0.0
    published = options.effort == PUBLISHED or flooded
    fit.tally[CONVERGED] = 0
    for _ in range(options.max_sweeps):
        objective = loss + prior_cost(problem, fit)
        if stall > 0.0 and before - objective < max(stall * loss, (objective - target) / _PATIENCE):
            break
        fit.tally[SWEEPS] += 1
        moved = options.collapsed and collapsed_sweep(problem, fit, work, published, options.exhaustive)
        if not (moved or sweep(problem, fit, work, published)):
            fit.tally[CONVERGED] = 1
            break
        before, loss = objective, refit(problem, fit, work, 0.0)
    return loss


def _drop(problem: Problem, fit: Features, work: Work, move: int, thorough: bool) -> bool:
    """Take the feature of rank `move // 2` from all rows or, for an odd move, give it to all."""
    feature, worth = by_worth(fit, work, move // 2)
    price = price_of_one_more(problem, fit.tally[COUNT] - 1, fit.sizes[feature])
    if not (thorough or worth < _PROMISE * price):
        return False
    if not drop(problem, fit, work, feature, move % 2 == 1):
        return False
    sweep(problem, fit, work, as_flag(False))  # other features may stand in for it
    return True


def _add(
    problem: Problem, fit: Features, work: Work, candidates: Array, stream: Substream, step: int, rounding: float
) -> bool:
    """Add the best feature that a few seeds lead to, with a mean of 0, if it shows promise."""
    feature = fit.tally[COUNT]
    price = price_of_one_more(problem, feature, 1)
    if price == np.inf or propose(problem, fit, work, candidates, stream, step) <= max(price / _PROMISE, rounding):
        return False
    if not append(fit, 0.0, work.residuals, len(problem.x) - 1):
        return False
    for row in range(len(problem.x)):
        if candidates[BEST, row]:
            toggle(fit, row, feature)
    return True
