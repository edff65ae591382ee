"""Draws of a finite mixture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rwf.engines.mixture.chunks import Chunks
from rwf.engines.mixture.optima import Optimum
from rwf.engines.mixture.profiles import Profiles
from rwf.engines.mixture.settling import stray_limit
from rwf.engines.mixture.tally import Tally
from rwf.engines.weights import RowWeights
from rwf.execution.batches import Batch, Draws, Sampler, label_type, padded
from rwf.execution.blas import serial_blas
from rwf.mixture.em import Effort, em
from rwf.mixture.fitted import FittedMixture, fill_empty
from rwf.mixture.response import Response
from rwf.plugin import Array

_GOLDEN = (math.sqrt(5) - 1) / 2
_STRIDES = (4, 5, 10, 20, 25, 50, 100, 200)
"""They divide the usual numbers of draws, so that none is made in vain."""
_STRIDE_LABELS = 2**19
"""Few enough that the usual number of draws keeps many cores busy."""
_CACHED_CELLS = 2**20
"""About so many fits times clusters times rows make one step on one chunk."""
_CACHED_PARAMETERS = 2**16
"""About so many fits times parameters make one M step."""
_FEWEST_FITS = 10
"""With fewer at once, a step waits for the rows to come from memory."""
_NEVER_EMPTY = 50
"""A cluster that expects so many rows draws at least one."""
_LABELS, _FORMS = 1, 2
"""They set these random numbers apart."""


@dataclass
class MixtureSampler(Sampler):
    """Draws are made `stride` at a time, so that no product's rounding depends on how many were asked for."""

    optima: Sequence[Optimum]
    responses: Sequence[Response | None]
    chunks: Chunks
    weights: RowWeights
    profiles: Profiles
    log_jacobians: dict[str, Array]
    """By `Mixture.measure`, in the chunks' order."""
    most_steps: int
    tolerance: float
    labels_in_steps: bool = True
    """Whether each E step samples labels too, so that the last need not be done again."""

    def __post_init__(self) -> None:
        if self.components > self.clusters:
            self.dimensions = {"parameters": ("component", "parameter")}
        self.stride = 1 if self.weights.scheme is None else max(filter(self._affords, _STRIDES), default=_STRIDES[0])

    def _affords(self, stride: int) -> bool:
        """A short stride is worth more labels. The longest pays only if it is stepped at once, by sums."""
        at_once = self.responses[0] is not None and stride <= self._batch_size(0)
        most = _STRIDE_LABELS * (4 if stride <= 2 * _FEWEST_FITS else 1)
        return stride * self.rows <= most and (stride < _STRIDES[-1] or at_once)

    def _batch_size(self, form: int) -> float:
        """The fits of a form that are stepped at once."""
        cells, parameters = self.components * self.chunks.longest, self.optima[form].packed.size
        return max(min(_CACHED_CELLS / cells, _CACHED_PARAMETERS / parameters), _FEWEST_FITS)

    @cached_property
    def _places(self) -> Array:
        """Of the table's rows in the chunks' order."""
        return np.argsort(self.chunks.order)

    @property
    def rows(self) -> int:
        return len(self.chunks.order)

    @property
    def clusters(self) -> int:
        return self.optima[0].clusters

    @property
    def components(self) -> int:
        return self.optima[0].components

    def draw(self, batch: Batch, stop: Array) -> Draws:
        with serial_blas():
            made = [self._stride(first, stop) for first in range(batch.first, batch.first + batch.count, self.stride)]
        return {name: np.concatenate([draws[name] for draws in made])[: batch.count] for name in made[0]}

    def _stride(self, first: int, stop: Array) -> Draws:
        numbers = first + np.arange(self.stride)
        weights = self.weights.block(first, self.stride).astype(self.optima[0].mixture.dtype)
        weights = weights.take(self.chunks.order, axis=1) if len(self.chunks.chunks) > 1 else weights
        # Evenly spread numbers give each form its share of any run of draws.
        places = (numbers * _GOLDEN + self._generator(_FORMS).random()) % 1
        forms = np.searchsorted(np.cumsum([optimum.share for optimum in self.optima])[:-1], places, side="right")
        if not all(optimum.share for optimum in self.optima):
            forms[forms == 0] = self._preferred(weights[forms == 0])
        uniforms = self._generator(_LABELS, first).random(weights.shape, np.float32)
        found: Draws = {}
        for form in np.unique(forms).tolist():
            alike = np.flatnonzero(forms == form)
            for part in np.array_split(alike, round(len(alike) / self._batch_size(form)) or 1):
                own = slice(part[0], part[-1] + 1) if len(alike) == self.stride else part  # a slice copies nothing
                for name, values in self._of_form(form, weights[own], uniforms[own], stop).items():
                    found.setdefault(name, np.empty((self.stride, *values.shape[1:]), values.dtype))[own] = values
        return found

    def _of_form(self, form: int, weights: Array, uniforms: Array, stop: Array, trust: bool = True) -> Draws:
        mixture, starts = self.optima[form].mixture, self.optima[form].parameters.take(np.zeros(len(weights), int))
        tally = Tally(mixture, self.chunks, self.profiles, weights, uniforms, self.components, trust)
        batches, effort = self.chunks.batches(weights, trust), Effort(self.most_steps, self.tolerance, stop)
        labelling = tally.steps() if self.labels_in_steps else None
        parameters, _, steps, resting = em(mixture, batches, starts, effort, True, self.responses[form], labelling)
        tally.finish(parameters, moved=~resting)
        draws = self._variables(FittedMixture(mixture, parameters), tally)
        draws |= {"form": np.full(len(weights), form, np.int16), "sweeps": steps, "converged": resting}
        if (again := tally.strayed > stray_limit(self.rows, self.components)).any():
            for name, values in self._of_form(form, weights[again], uniforms[again], stop, trust=False).items():
                draws[name][again] = values
        return draws

    def _preferred(self, weights: Array) -> Array:
        """For each draw, the leading form's optimum that its weights prefer."""
        competing = [self.optima[0], *(optimum for optimum in self.optima if not optimum.share)]
        gains = np.zeros((len(weights), len(competing)))
        for chunk in self.chunks:
            each = (own.expect(chunk.rows) for own in competing)
            gains += weights[:, chunk.span] @ np.concatenate([found.log_density for found in each]).T
        return np.asarray(gains.argmax(axis=1))

    def _variables(self, fitted: FittedMixture, tally: Tally) -> Draws:
        mixture, parameters, labels = fitted.mixture, fitted.parameters, tally.labels
        objective = -tally.gains - mixture.log_prior(parameters) - tally.weights @ self.log_jacobians[mixture.measure]
        labels = mixture.shares.clusters_of(labels).astype(kind := label_type(self.clusters), copy=False)
        shares = mixture.shares.by_cluster(component_shares := np.exp(parameters.log_shares))
        self._fill_empty(fitted, shares, labels)
        if len(self.chunks.chunks) > 1:
            labels = labels.take(self._places, axis=1)
        draws = {"labels": labels, "n_clusters": np.full(fitted.fits, self.clusters, kind), "objective": objective}
        draws |= {"shares": shares, "parameters": self._padded(fitted.packed)}
        draws |= {"component_shares": component_shares} if self.components > self.clusters else {}
        profiles = self.profiles.variables(mixture.shares.by_cluster(tally.sums)) if self.profiles.wanted else {}
        return draws | profiles

    def _fill_empty(self, fitted: FittedMixture, shares: Array, labels: Array) -> None:
        """The prior allows only K clusters. One that drew no row takes its likeliest among those that can be spared."""
        for fit in np.flatnonzero(shares.min(axis=1) * self.rows < _NEVER_EMPTY):
            if not np.bincount(labels[fit], minlength=self.clusters).all():
                own = fitted.take([fit])
                fill_empty(labels[fit], np.hstack([own.responsibilities(chunk.rows)[0] for chunk in self.chunks]))

    def _padded(self, packed: Array) -> Array:
        width = max(sum(block.shape[2] for block in optimum.parameters.blocks) for optimum in self.optima)
        return padded(packed.astype(self.optima[0].mixture.dtype), (self.components, width))

    def _generator(self, *keys: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64([self.weights.seed, *keys]))
