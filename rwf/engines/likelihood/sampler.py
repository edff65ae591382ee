"""Draws of a finite mixture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rwf.engines.finite.blas import serial_blas
from rwf.engines.finite.em import Mixture, Parameters
from rwf.engines.likelihood.ascent import Ascent
from rwf.engines.likelihood.chunks import Chunk, Chunks
from rwf.engines.likelihood.optima import Optimum
from rwf.engines.likelihood.profiles import Profiles
from rwf.engines.likelihood.settling import stray_limit
from rwf.engines.weights import RowWeights
from rwf.execution.batches import Batch, Draws, Sampler
from rwf.plugin import Array

_GOLDEN = (math.sqrt(5) - 1) / 2
_STRIDES = (4, 5, 10, 20, 25, 50, 100)
"""They divide the usual numbers of draws, so that none is made in vain."""
_STRIDE_LABELS = 2**19
_CACHED_CELLS = 2**19
"""About so many fits times clusters times rows make one step on one chunk."""
_LABELS = 1
"""Sets the labels' random numbers apart from the weights'."""


@dataclass
class MixtureSampler(Sampler):
    """Draws are made `stride` at a time, so that no product's rounding depends on how many were asked for."""

    optima: Sequence[Optimum]
    chunks: Chunks
    weights: RowWeights
    profiles: Profiles
    log_jacobians: dict[str, Array]
    """By `Mixture.measure`, in the chunks' order."""
    most_steps: int
    tolerance: float
    _features: dict[int, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        fitting = (stride for stride in _STRIDES if stride * self.rows <= _STRIDE_LABELS)
        self.stride = 1 if self.weights.scheme is None else max(fitting, default=_STRIDES[0])

    @cached_property
    def _places(self) -> Array:
        """Of the table's rows in the chunks' order."""
        return np.argsort(self.chunks.order)

    @property
    def rows(self) -> int:
        return len(self.chunks.order)

    @property
    def clusters(self) -> int:
        return int(self.optima[0].parameters.log_shares.shape[1])

    def draw(self, batch: Batch, stop: Array) -> Draws:
        with serial_blas():
            made = [self._stride(first, stop) for first in range(batch.first, batch.first + batch.count, self.stride)]
        return {name: np.concatenate([draws[name] for draws in made])[: batch.count] for name in made[0]}

    def _stride(self, first: int, stop: Array) -> Draws:
        numbers = first + np.arange(self.stride)
        weights = self.weights.block(first, self.stride).astype(self.optima[0].mixture.dtype)
        weights = weights.take(self.chunks.order, axis=1) if len(self.chunks.chunks) > 1 else weights
        # Evenly spread numbers give each form its share of any run of draws.
        places = (numbers * _GOLDEN + self._uniforms([2**40], 1).item()) % 1
        forms = np.searchsorted(np.cumsum([optimum.share for optimum in self.optima])[:-1], places, side="right")
        forms[forms == 0] = self._preferred(weights[forms == 0])
        size = max(1.0, _CACHED_CELLS / (self.clusters * self.chunks.longest))
        found: Draws = {}
        for form in np.unique(forms).tolist():
            alike = np.flatnonzero(forms == form)
            for part in np.array_split(alike, round(len(alike) / size) or 1):
                for name, values in self._of_form(form, numbers[part], weights[part], stop).items():
                    found.setdefault(name, np.empty((self.stride, *values.shape[1:]), values.dtype))[part] = values
        return found

    def _of_form(self, form: int, numbers: Array, weights: Array, stop: Array, trust: bool = True) -> Draws:
        mixture, starts = self.optima[form].mixture, self.optima[form].parameters.take(np.zeros(len(weights), int))
        trust = trust and any(chunk.cluster >= 0 for chunk in self.chunks)
        ascent = Ascent(mixture, self.chunks, weights, stop, self.most_steps, self.tolerance)
        parameters, steps, resting = ascent.run(starts, trust)
        draws, strayed = self._finish(mixture, parameters, numbers, weights, trust)
        draws |= {"form": np.full(len(weights), form, np.int16), "sweeps": steps, "converged": resting}
        if trust and (again := strayed > stray_limit(self.rows, self.clusters)).any():
            for name, values in self._of_form(form, numbers[again], weights[again], stop, trust=False).items():
                draws[name][again] = values
        return draws

    def _preferred(self, weights: Array) -> Array:
        """For each draw, the leading form's optimum that its weights prefer."""
        competing = [self.optima[0], *(optimum for optimum in self.optima if not optimum.share)]
        gains = np.zeros((len(weights), len(competing)))
        for chunk in self.chunks if len(competing) > 1 else ():
            each = (own.mixture.expect(self.chunks.rows(own.mixture, chunk), own.parameters) for own in competing)
            gains += weights[:, chunk.span] @ np.concatenate([found.log_density for found in each]).T
        return np.asarray(gains.argmax(axis=1))

    def _finish(
        self, mixture: Mixture, parameters: Parameters, numbers: Array, weights: Array, trust: bool
    ) -> tuple[Draws, Array]:
        """One last E step, for the labels and the profiles; and the weight that has left its settled cluster."""
        count, kind = len(numbers), np.min_scalar_type(-self.clusters - 1)
        labels, strayed, sums = np.zeros((count, self.rows), kind), np.zeros(count), np.zeros(0)
        objective = -mixture.log_prior(parameters) - weights @ self.log_jacobians[mixture.measure]
        uniforms = self._uniforms(numbers.tolist(), self.rows)
        for chunk in self.chunks:
            rows, own = self.chunks.rows(mixture, chunk), weights[:, chunk.span]
            near = chunk.clusters if trust and chunk.certain else slice(0, None)
            found = mixture.share_out(rows, own, parameters.reordered(near), uniforms[:, chunk.span])
            labels[:, chunk.span], objective = near.start + np.asarray(found.labels), objective - found.gains
            if chunk.cluster >= 0:
                strayed += (own - found.shares[:, chunk.cluster - near.start]).sum(axis=1)
            if self.profiles.wanted:
                part = self.profiles.sums(found.shares, self._profile_features(chunk))
                sums = sums if sums.size else np.zeros((count, self.clusters, part.shape[2]))
                sums[:, near] += part
        self._fill_empty(mixture, parameters, labels)
        if len(self.chunks.chunks) > 1:
            labels = labels.take(self._places, axis=1)
        draws = {"labels": labels, "n_clusters": np.full(count, self.clusters, kind), "objective": objective}
        draws |= {"shares": np.exp(parameters.log_shares), "parameters": self._packed(parameters)}
        return draws | (self.profiles.variables(sums) if self.profiles.wanted else {}), strayed

    def _fill_empty(self, mixture: Mixture, parameters: Parameters, labels: Array) -> None:
        """The prior allows only K clusters. One that drew no row takes its likeliest among those that can be spared."""
        doubtful = np.flatnonzero(parameters.log_shares.min(axis=1) + math.log(self.rows) < math.log(50))
        for fit in doubtful:
            sizes = np.bincount(labels[fit], minlength=self.clusters)
            if not sizes.all():
                each = (
                    mixture.expect(self.chunks.rows(mixture, chunk), parameters.take([fit])) for chunk in self.chunks
                )
                fill_empty(labels[fit], np.hstack([found.responsibilities[0] for found in each]))

    def _packed(self, parameters: Parameters) -> Array:
        width = max(sum(block.shape[2] for block in optimum.parameters.blocks) for optimum in self.optima)
        packed = np.full((*parameters.log_shares.shape, width), np.nan, self.optima[0].mixture.dtype)
        own = np.concatenate(parameters.blocks, axis=2)
        packed[:, :, : own.shape[2]] = own
        return packed

    def _profile_features(self, chunk: Chunk) -> Array:
        if (features := self._features.get(chunk.span.start)) is None:
            x = self.chunks.values(chunk)
            features = self._features[chunk.span.start] = self.profiles.features(x, self.optima[0].mixture.dtype)
        return features

    def _uniforms(self, draws: list[int], count: int) -> Array:
        bits, uniforms = np.random.Philox(key=self.weights.seed), np.empty((len(draws), count), np.float32)
        rng, state = np.random.Generator(bits), bits.state
        for draw, own in zip(draws, uniforms, strict=True):
            state["state"]["counter"][1:3] = _LABELS, draw
            bits.state = state
            rng.random(dtype=np.float32, out=own)
        return uniforms


def fill_empty(labels: Array, membership: Array) -> None:
    """Give each empty cluster its likeliest row among those that are not alone. `membership` is (cluster, row)."""
    sizes = np.bincount(labels, minlength=len(membership))
    for cluster in np.flatnonzero(sizes == 0):
        row = np.argmax(np.where(sizes[labels] > 1, membership[cluster], -1))
        sizes[labels[row]] -= 1
        labels[row], sizes[cluster] = cluster, 1
