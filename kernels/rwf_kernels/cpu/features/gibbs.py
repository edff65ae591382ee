"""The collapsed sampler for the linear-Gaussian model (Griffiths and Ghahramani 2006), under any prior of two tables.

The target is exp(−rate·loss − Σ |mean|² / (2·variance) − prior cost), over ordered lists of features. With the means
integrated out, a row is normal around the other rows' fit, with a variance in proportion to 1 + w·z'Mz, where M is
the inverse of their Z'WZ + ridge·I. Rank-one updates keep that fit.
"""

import math
from typing import NamedTuple

from rwf_kernels.cpu.features.means import PULL, look, refit, reweigh
from rwf_kernels.cpu.features.state import (
    COUNT,
    OUTGROWN,
    Features,
    Problem,
    Work,
    append,
    flip,
    halted,
    measure,
    price_of_one_more,
    remove,
    toggle,
)
from rwf_kernels.cpu.vectors import add_scaled, dot, set_scaled, squared_norm
from rwf_kernels.marks import Array, inline
from rwf_kernels.random import MOVES, ORDER, RATE, SEEDS, Substream, at_attempt, gamma, uniforms

_ALONE = 1e-4
"""A row whose leverage is this near 1 is taken out by refitting: an update would cancel too many digits."""
_NEGLIGIBLE = 36.0
"""A log-odds beyond what a random number resolves."""
_CHANCE = 1
"""The row of `Work.vectors` for the random numbers of the flips."""


class Hyperprior(NamedTuple):
    variance: float
    """Of each value of a mean, beforehand."""
    rate_shape: float
    """The Gamma shape of the rate given the loss, or 0 if the rate is fixed."""
    prior_loss: float
    """What the rate's prior adds to the loss."""


def advance(
    problem: Problem,
    fit: Features,
    work: Work,
    odds: Array,
    likelihood: Hyperprior,
    rate: float,
    start: Substream,
    sweeps: int,
) -> tuple[float, float]:
    """Sweep from step `start.step` on, drawing the means after each. Returns the loss and the rate.

    `odds` is scratch as long as `count_cost`. The weights are written to, and put back.
    """
    loss = measure(problem, fit, work)
    for step in range(start.step, start.step + sweeps):
        ridge = 0.5 / (rate * likelihood.variance)
        refit(problem, fit, work, ridge)
        for row in range(len(problem.x)):
            if halted(problem, fit):
                return loss, rate
            _withdraw(problem, fit, work, row, ridge)
            _redraw(problem, fit, work, odds, row, rate, ridge, Substream(start.seed, start.chain, step, MOVES))
            reweigh(problem, fit, work, row, problem.weights[row])
        measure(problem, fit, work)
        refit(problem, fit, work, ridge)
        _scatter_means(fit, work, problem.x.shape[1], rate, Substream(start.seed, start.chain, step, SEEDS))
        loss = measure(problem, fit, work)
        if likelihood.rate_shape > 0.0:
            variate = gamma(Substream(start.seed, start.chain, step, RATE), 0, likelihood.rate_shape)
            rate = variate / (loss + likelihood.prior_loss)
    return loss, rate


def _withdraw(problem: Problem, fit: Features, work: Work, row: int, ridge: float) -> None:
    """Make the means and the inverse those of the other rows."""
    weight = problem.weights[row]
    if 1.0 - weight * look(problem, fit, work, row)[0] > _ALONE:
        reweigh(problem, fit, work, row, -weight)
    else:
        problem.weights[row] = 0.0
        measure(problem, fit, work)
        refit(problem, fit, work, ridge)
        problem.weights[row] = weight


def _redraw(
    problem: Problem, fit: Features, work: Work, odds: Array, row: int, rate: float, ridge: float, stream: Substream
) -> None:
    """Each feature that other rows have, given the rest; then the number that this row has alone."""
    own = _remove_own(fit, work, row)
    count, weight, columns = fit.tally[COUNT], problem.weights[row], problem.x.shape[1]
    reach, square = look(problem, fit, work, row)
    # New features go to the end of the list, so a fixed order of visits would depend on the past, and bias the chain.
    for place in range(count):
        chances = uniforms(at_attempt(stream, place), row)
        other = int(chances[0] * (place + 1))
        work.places[place] = work.places[other]
        work.places[other], work.vectors[_CHANCE, place] = place, chances[1]
    cost = _row_cost(weight, reach + own / ridge, square, rate, columns)
    for place in range(count):
        feature = work.places[place]
        sign, size = 1 - 2 * fit.has[row, feature], fit.sizes[feature]
        new_reach = reach + 2.0 * sign * work.vectors[PULL, feature] + work.inverse[feature, feature]
        new_square = square + squared_norm(fit.means, feature)
        new_square -= 2.0 * sign * dot(work.residuals, row, fit.means, feature)
        new_cost = _row_cost(weight, new_reach + own / ridge, new_square, rate, columns)
        change = new_cost - cost + problem.size_cost[size + sign] - problem.size_cost[size]
        if work.vectors[_CHANCE, place] * (1.0 + math.exp(change)) < 1.0:
            flip(fit, work.residuals, row, feature)
            reach, square, cost = new_reach, new_square, new_cost
            for other in range(count):
                work.vectors[PULL, other] += sign * work.inverse[feature, other]
    chance = uniforms(Substream(stream.seed, stream.chain, stream.step, ORDER), row)[0]
    for feature in range(count, count + _draw_own(problem, fit, odds, weight, reach, square, rate, ridge, chance)):
        if append(fit, 0.0, work.residuals, row):
            toggle(fit, row, feature)
            for other in range(feature):
                work.inverse[feature, other] = work.inverse[other, feature] = 0.0
            work.inverse[feature, feature] = 1.0 / ridge


@inline
def _row_cost(weight: float, reach: float, square: float, rate: float, columns: int) -> float:
    """The negative log of a row's predictive density."""
    inflation = 1.0 + weight * max(reach, 0.0)
    return 0.5 * columns * math.log(inflation) + rate * weight * square / inflation


@inline
def _remove_own(fit: Features, work: Work, row: int) -> int:
    """Remove and count the features of this row alone. The other rows' fit says nothing of them."""
    count = fit.tally[COUNT]
    for feature in range(count - 1, -1, -1):
        if fit.sizes[feature] == fit.has[row, feature]:
            remove(fit, feature)
            last = fit.tally[COUNT]
            for other in range(last):
                moved = work.inverse[last, last if other == feature else other]
                work.inverse[feature, other] = work.inverse[other, feature] = moved
    return int(count - fit.tally[COUNT])


@inline
def _draw_own(
    problem: Problem,
    fit: Features,
    odds: Array,
    weight: float,
    reach: float,
    square: float,
    rate: float,
    ridge: float,
    chance: float,
) -> int:
    """How many features a row has alone. Each number counts once for each way to place them in the list."""
    count, columns = fit.tally[COUNT], problem.x.shape[1]
    own, log_prior = 0, 0.0
    highest = odds[0] = -_row_cost(weight, reach, square, rate, columns)
    while odds[own] > highest - _NEGLIGIBLE:
        if count + own + 1 == len(problem.count_cost):
            fit.tally[OUTGROWN] = 1
            return 0
        log_prior += math.log((count + own + 1) / (own + 1)) - price_of_one_more(problem, count + own, 1)
        own += 1
        odds[own] = log_prior - _row_cost(weight, reach + own / ridge, square, rate, columns)
        highest = max(highest, odds[own])
    total = 0.0
    for number in range(own):
        total += math.exp(odds[number] - highest)
        odds[number] = total
    number = 0
    while number < own - 1 and odds[number] < chance * total:
        number += 1
    return number


def _scatter_means(fit: Features, work: Work, columns: int, rate: float, stream: Substream) -> None:
    """After a refit, add normal noise whose covariance is the inverse over twice the rate."""
    count, noise = fit.tally[COUNT], work.moments
    for feature in range(count - 1, -1, -1):
        for column in range(0, columns, 2):
            radius, angle, _, _ = uniforms(at_attempt(stream, feature), column)
            length = math.sqrt(-math.log(radius) / rate)
            noise[feature, column] = length * math.cos(2.0 * math.pi * angle)
            noise[feature, column + 1] = length * math.sin(2.0 * math.pi * angle) if column + 1 < columns else 0.0
        for later in range(feature + 1, count):
            add_scaled(noise, feature, -work.factor[later, feature], noise, later)
        set_scaled(noise, feature, 1.0 / work.factor[feature, feature], noise, feature)
        add_scaled(fit.means, feature, 1.0, noise, feature)
