"""Gibbs sampling of the Bayesian lasso with exact zeros, from the cross-products of centred columns.

A sweep draws the penalty; then σ and the selected coefficients together, through the normal mixture of Park and
Casella (2008); then each coefficient in turn, 0 included, from its exact conditional (Hans 2010); and last it offers
to exchange selected columns for others, which lets a chain pass between columns that nearly repeat each other.
"""

import math
from typing import NamedTuple

import numpy as np

from rwf_kernels.cpu.lasso.variates import inverse_gaussian, log_half_integral, normal_of, positive_normal
from rwf_kernels.marks import Array
from rwf_kernels.random import Substream, gamma, uniforms

PENALTY, NOISE, SCALES, BLOCK, SINGLE, EXCHANGE, INTERCEPT = range(7)
"""The purposes of the random numbers."""
_RESOLUTION = 1e-14
"""A difference of cross-products is known to about this share of them."""


class Posterior(NamedTuple):
    gram: Array
    cross: Array
    """Of each column with the target."""
    squares: float
    """Of the target."""
    freedom: int
    """The rows, less one for the intercept."""
    most: int
    """The largest number of selected columns."""
    penalty: float
    """0 if it is sampled, under a Gamma prior of this shape and rate."""
    shape: float
    rate: float


class LassoChain(NamedTuple):
    """Between sweeps, only the coefficients and σ matter."""

    coefficients: Array
    pull: Array
    """The cross-product of each column with the residuals."""
    selected: Array
    factor: Array
    vector: Array


def new_chain(coefficients: Array, most: int) -> LassoChain:
    selected, factor = np.zeros(most, np.int64), np.zeros((most, most))
    return LassoChain(coefficients, np.zeros(len(coefficients)), selected, factor, np.zeros(most))


def _for(key: Substream, purpose: int) -> Substream:
    return Substream(key.seed, key.chain, key.step, purpose)


def _list_selected(chain: LassoChain) -> int:
    count = 0
    for column in range(len(chain.coefficients)):
        if chain.coefficients[column] != 0.0:
            chain.selected[count] = column
            count += 1
    return count


def _assign(model: Posterior, chain: LassoChain, column: int, value: float) -> None:
    step, chain.coefficients[column] = value - chain.coefficients[column], value
    for other in range(len(chain.pull) if step != 0.0 else 0):
        chain.pull[other] -= step * model.gram[column, other]


def _draw_block(model: Posterior, chain: LassoChain, count: int, penalty: float, noise: float, key: Substream) -> float:
    """Given each coefficient's latent precision, all is conjugate. Returns the new σ."""
    factor, vector, explained = chain.factor, chain.vector, 0.0
    for line in range(count):
        column = chain.selected[line]
        typical = penalty * noise / abs(chain.coefficients[column])
        precision = inverse_gaussian(_for(key, SCALES), column, typical, penalty * penalty)
        rest, vector[line] = model.gram[column, column], model.cross[column]
        for place in range(line):
            value = model.gram[column, chain.selected[place]]
            for earlier in range(place):
                value -= factor[line, earlier] * factor[place, earlier]
            factor[line, place] = value / factor[place, place]
            rest -= factor[line, place] ** 2
            vector[line] -= factor[line, place] * vector[place]
        factor[line, line] = math.sqrt(max(rest, _RESOLUTION * model.gram[column, column]) + precision)
        vector[line] /= factor[line, line]
        explained += vector[line] ** 2
    left = max(model.squares - explained, _RESOLUTION * model.squares)
    noise = math.sqrt(0.5 * left / gamma(_for(key, NOISE), 0, 0.5 * model.freedom))
    for column in range(len(chain.pull)):
        chain.pull[column], chain.coefficients[column] = model.cross[column], 0.0
    for line in range(count - 1, -1, -1):
        radius, angle, _, _ = uniforms(_for(key, BLOCK), line)
        value = (vector[line] + noise * normal_of(radius, angle)) / factor[line, line]
        for place in range(line):
            vector[place] -= factor[line, place] * value
        _assign(model, chain, chain.selected[line], value)
    return noise


def _evidence(pull: float, squares: float, penalty: float, noise: float) -> tuple[float, float]:
    """A column's log Bayes factor against 0, given the others, and the chance that its coefficient is positive."""
    signal, cost = pull / (noise * math.sqrt(squares)), penalty / math.sqrt(squares)
    above, below = log_half_integral(signal - cost), log_half_integral(-signal - cost)
    both = max(above, below) + math.log1p(math.exp(-abs(above - below)))
    return math.log(0.5 * cost) + both, math.exp(above - both)


def _draw_nonzero(
    pull: float, squares: float, penalty: float, noise: float, sign: float, key: Substream, at: int
) -> float:
    root = math.sqrt(squares)
    return sign * noise / root * positive_normal(key, at, (sign * pull / noise - penalty) / root)


def _draw_each(model: Posterior, chain: LassoChain, count: int, penalty: float, noise: float, key: Substream) -> None:
    columns = len(chain.pull)
    for column in range(columns):
        squares, value = model.gram[column, column], 0.0
        pull = chain.pull[column] + squares * chain.coefficients[column]
        count -= chain.coefficients[column] != 0.0
        if count < model.most:
            log_factor, positive = _evidence(pull, squares, penalty, noise)
            include, side, _, _ = uniforms(key, column)
            # All sizes are as likely, so the prior odds of one more column are (count + 1) / (columns − count).
            if math.log(include / (1.0 - include) * (columns - count) / (count + 1.0)) < log_factor:
                value = _draw_nonzero(pull, squares, penalty, noise, 1.0 if side < positive else -1.0, key, column)
                count += 1
        _assign(model, chain, column, value)


def _exchange(model: Posterior, chain: LassoChain, penalty: float, noise: float, key: Substream) -> None:
    """Metropolis moves, each from a random selected column to a random other, with the coefficient integrated out."""
    count, columns = _list_selected(chain), len(chain.pull)
    for move in range(columns if count else 0):
        first, second, accept, side = uniforms(key, move)
        place, new = int(first * count), int(second * columns)
        if chain.coefficients[new] == 0.0:
            old, squares = chain.selected[place], model.gram[new, new]
            value = chain.coefficients[old]
            before = _evidence(chain.pull[old] + value * model.gram[old, old], model.gram[old, old], penalty, noise)[0]
            pull = chain.pull[new] + value * model.gram[old, new]
            after, positive = _evidence(pull, squares, penalty, noise)
            if math.log(accept) < after - before:
                chain.selected[place], sign = new, 1.0 if side < positive else -1.0
                _assign(model, chain, old, 0.0)
                _assign(model, chain, new, _draw_nonzero(pull, squares, penalty, noise, sign, key, move))


def advance(
    model: Posterior, chain: LassoChain, noise: float, first: Substream, sweeps: int, stop: Array
) -> tuple[float, float, float, float]:
    """Returns σ, the penalty, the residual sum of squares, and a standard normal number for the intercept."""
    penalty, key = model.penalty, first
    for step in range(first.step, first.step + sweeps):
        if stop[0]:
            break
        key, count, size = Substream(first.seed, first.chain, step, PENALTY), _list_selected(chain), 0.0
        if model.penalty == 0.0:
            for place in range(count):
                size += abs(chain.coefficients[chain.selected[place]])
            penalty = max(gamma(key, 0, model.shape + count) / (model.rate + size / noise), 1e-100)
        noise = _draw_block(model, chain, count, penalty, noise, key)
        _draw_each(model, chain, count, penalty, noise, _for(key, SINGLE))
        _exchange(model, chain, penalty, noise, _for(key, EXCHANGE))
    residual = model.squares
    for column in range(len(chain.pull)):
        residual -= chain.coefficients[column] * (model.cross[column] + chain.pull[column])
    radius, angle, _, _ = uniforms(_for(key, INTERCEPT), 0)
    return noise, penalty, max(residual, 0.0), normal_of(radius, angle)
