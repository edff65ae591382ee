"""Longer steps than EM's, and how far they say that the optimum is.

EM's change in the sufficient statistics is the objective's gradient in their coefficients. So L-BFGS (Nocedal 1980) can
learn the curvature from successive steps, with EM itself and the optimum's `Response` as its first guess. A leap that
lowers the objective is taken back, and the next is shorter.
"""

from typing import NamedTuple

import numpy as np

from rwf.mixture.model import Mixture, Parameters, Statistics
from rwf.mixture.response import FLATTEST, Response, coefficients, flat, is_finite, maximized
from rwf.plugin import Array

_MEMORY = 8
_GROWTH = 3.0
"""A leap is at most so many times as long as the last, or as many times shorter if that was taken back."""
_MOST_FAILURES = 2
"""After so many in a row comes a plain step, which cannot fail."""
_MOST_SHRINKING = 0.5
"""A leap takes no more than this share of its weight from a component."""


class _Visit(NamedTuple):
    """Of the fits at one E step."""

    place: Array
    """(fit, 2, statistic): the statistics that the parameters were fitted to, and their coefficients."""
    step: Array
    """EM's move from there."""
    objective: Array


class _Start(NamedTuple):
    """Of the fits at their first E step."""

    parameters: Parameters
    objective: Array
    image: Array


class _Secant(NamedTuple):
    move: Array
    change: Array
    """How much less EM's step was after the move."""
    weight: Array
    """The inverse of the curvature along the move, or 0 if the move tells nothing."""


class Ascent:
    """Of the fits that are still under way. Each E step is followed by `measure`, and `advance` for those that go on.

    Gains are of the expected log-likelihood, which is free of the rounding that grows with the rows. The distance left
    is what a step would gain if it went the whole way.
    """

    def __init__(self, mixture: Mixture, like: Statistics, rounding: float, response: Response | None) -> None:
        """From the first E step's sums. `rounding` is the objective's. With a `response`, fits begin at its optimum."""
        self.mixture, self.like, self.rounding, count = mixture, like, rounding, len(like.sizes)
        self.response, self.near = response, np.full(count, response is not None)
        """Whether the response still describes a fit: it does not once a leap has failed."""
        self.radius, self.failures = np.full(count, np.inf), np.zeros(count, int)
        self.secants, self.point = list[_Secant](), flat(like)
        self.move: Array
        self.leapt: Array = np.zeros(count, bool)
        self.last: _Visit | None = None
        self.start: _Start | None = None

    def begin(self, parameters: Parameters, objective: Array) -> tuple[Parameters, Array]:
        """The first step, to the linear response if that is known, and what it gains."""
        mixture, image, origin = self.mixture, self.point, parameters.take(slice(1 if self.response else None))
        if self.response:
            self.start = _Start(parameters, objective + mixture.log_prior(origin), image)
            after = self._leap(image, self.response.beyond(image - self.response.point), parameters)
            change = coefficients(mixture, after, self.like) - coefficients(mixture, origin, self.like)
            return after, np.vecdot(image - self.response.point, change) / 2
        after = maximized(mixture, image, self.like, parameters)
        gain = mixture.expected_gain(self.like, after) - mixture.expected_gain(self.like, origin)
        return after, gain + mixture.log_prior(after) - mixture.log_prior(origin)

    def measure(self, parameters: Parameters, objective: Array, sums: Statistics) -> Array:
        """The distance left."""
        prior, image = self.mixture.log_prior(parameters), flat(sums)
        self.here, self.plain = self._visit(self.point, parameters, objective + prior, image)
        gain = np.vecdot(image, self.here.step[:, 1]) + self.mixture.log_prior(self.plain) - prior
        if self.response and self.start:  # most fits end here, so what only the others need is left to `advance`
            risen = self.here.objective > self.start.objective - self.rounding
            return np.where(risen, self.response.whole_gain(self.here.step[:, 0], gain), np.inf)
        self._aim()
        return np.where(self.failures > 0, np.inf, np.maximum(gain, _squared_length(self.move) / 2))

    def advance(self, going: Array) -> Parameters:
        """The next parameters of the fits that go on."""
        own = slice(None) if going.all() else going
        self.here, self.plain = _Visit(*(part[own] for part in self.here)), self.plain.take(own)
        self.secants = [_Secant(*(part[own] for part in secant)) for secant in self.secants[-_MEMORY:]]
        self.radius, self.failures, self.near = self.radius[own], self.failures[own], self.near[own]
        if self.response and (start := self.start):
            begun = start.parameters.take(own), start.objective[own], start.image[own]
            self.last, self.last_plain = self._visit(self.response.point, *begun)
            self.start, self.leapt = None, self.leapt[own]
            self._aim()
        else:
            self.move = self.move[own]
        self.last, self.last_plain, (place, step, _) = self.here, self.plain, self.here
        length = np.sqrt(_squared_length(beyond := self.move - step)) + 1e-300
        reach = np.minimum(self.radius / length, 1) * (self.failures < _MOST_FAILURES)
        return self._leap(place[:, 0] + step[:, 0], reach[:, None] * beyond[:, 0], self.plain)

    def _visit(self, point: Array, fitted: Parameters, objective: Array, image: Array) -> tuple[_Visit, Parameters]:
        """And the parameters after a plain step."""
        plain = maximized(self.mixture, image, self.like, fitted)
        place, step = np.empty((2, len(image), 2, image.shape[1]))
        place[:, 0], place[:, 1] = point, coefficients(self.mixture, fitted, self.like)
        np.subtract(image, point, out=step[:, 0])
        np.subtract(coefficients(self.mixture, plain, self.like), place[:, 1], out=step[:, 1])
        return _Visit(place, step, objective), plain

    def _leap(self, image: Array, beyond: Array, previous: Parameters) -> Parameters:
        """The M step from as far `beyond` EM's own statistics as some rows could be."""
        sizes = slice(None, None, image.shape[1] // previous.log_shares.shape[1])
        loss = (-beyond[:, sizes] / (image[:, sizes] + 1e-9)).max(axis=1) / _MOST_SHRINKING
        self.leapt, self.point = np.asarray(beyond.any(axis=1)), image + beyond / np.maximum(loss, 1)[:, None]
        parameters = maximized(self.mixture, self.point, self.like, previous)
        if (invalid := ~is_finite(parameters)).any():
            parameters.put(invalid, maximized(self.mixture, image[invalid], self.like, previous.take(invalid)))
            self.point[invalid], self.leapt[invalid] = image[invalid], False
        return parameters

    def _aim(self) -> None:
        """Take back the leaps that failed, and find each fit's move to its optimum."""
        if self.last is not None and (failed := self._learn(self.last, self.here)).any():
            for own, before in zip(self.here, self.last, strict=True):
                own[failed] = before[failed]
            self.plain.put(failed, self.last_plain.take(failed))
        self.move = self._direction(self.here.step)

    def _learn(self, last: _Visit, here: _Visit) -> Array:
        """Keep the secant of the last move. Gives whether it was a leap that failed."""
        move, change = here.place - last.place, last.step - here.step
        squared, curvature = _squared_length(move), np.vecdot(move[:, 1], change[:, 0])
        risen = here.objective - last.objective
        # Within the objective's rounding, the trapezoid rule on its slopes knows better.
        risen = np.where(np.abs(risen) < self.rounding, np.vecdot(move[:, 1], last.step[:, 0]) - curvature / 2, risen)
        usable = np.isfinite(curvature + _squared_length(change)) & (squared > 0)
        failed = self.leapt & ~(usable & (risen >= 0))
        move[~usable], change[~usable], squared[~usable], curvature[~usable] = 0, 0, 1, 1
        if (lacking := np.maximum(FLATTEST - curvature / squared, 0)).any():
            change += lacking[:, None, None] * move
        self.secants.append(_Secant(move, change, usable / (curvature + lacking * squared)))
        self.radius = np.sqrt(squared) * np.where(failed, 1 / _GROWTH, _GROWTH)
        self.failures, self.near = (self.failures + 1) * failed, self.near & ~failed
        return np.asarray(failed)

    def _direction(self, step: Array) -> Array:
        """The two loops of L-BFGS."""
        amounts = []
        for move, change, weight in reversed(self.secants):
            amounts.append(weight * np.vecdot(move[:, 1], step[:, 0]))
            step = step - amounts[-1][:, None, None] * change
        if self.response and self.near.any():
            step = self.response.lengthened(step, self.near)
        for (move, change, weight), amount in zip(self.secants, reversed(amounts), strict=True):
            step = step + (amount - weight * np.vecdot(change[:, 0], step[:, 1]))[:, None, None] * move
        return step


def _squared_length(moves: Array) -> Array:
    return np.asarray(np.abs(np.vecdot(moves[:, 0], moves[:, 1])))
