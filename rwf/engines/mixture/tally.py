"""What draws take from their last E step: the labels, the log-likelihood and the sums behind the profiles."""

from functools import partial

import numpy as np

from rwf.engines.mixture.chunks import Chunk, Chunks
from rwf.engines.mixture.profiles import Profiles
from rwf.execution.batches import label_type
from rwf.mixture.model import Allocation, Mixture, Parameters, Statistics, Step
from rwf.mixture.rows import EncodedRows
from rwf.plugin import Array


class Tally:
    """Of several draws of one form. `weights` and `uniforms` are (fit, row), in the chunks' order."""

    def __init__(
        self,
        mixture: Mixture,
        chunks: Chunks,
        profiles: Profiles,
        weights: Array,
        uniforms: Array,
        components: int,
        trust_settled: bool,
    ) -> None:
        self.mixture, self.chunks, self.profiles, self.trust_settled = mixture, chunks, profiles, trust_settled
        self.weights, self.uniforms, self.components = weights, uniforms, np.arange(components)
        self.labels, self.gains = np.zeros(weights.shape, label_type(components)), np.zeros(len(weights))
        self.sums, self.strayed = np.zeros((len(weights), components, profiles.width)), np.zeros(len(weights))
        """The weight that has left its settled component."""
        self._in_steps: list[int] = []

    def steps(self) -> dict[int, Step]:
        """E steps that keep the tally, for the chunks that EM sees as the labels do: neither settled nor anchored."""
        self._in_steps = [
            place
            for place, chunk in enumerate(self.chunks)
            if not self._is_settled(chunk) and self.chunks.anchors_of(chunk) is None
        ]
        return {place: partial(self._step, place) for place in self._in_steps}

    def finish(self, parameters: Parameters, moved: Array) -> None:
        """Tally the other chunks, and all of them for the fits that have `moved` since their last E step."""
        self.gains[moved] = self.sums[moved] = 0
        for place, chunk in enumerate(self.chunks):
            if place not in self._in_steps:
                self._add(chunk, self.mixture.encode(chunk.rows), slice(None), parameters)
            elif moved.any():
                self._add(chunk, self.mixture.encode(chunk.rows), moved, parameters.take(moved))

    def _step(self, place: int, fits: Array, parameters: Parameters) -> tuple[Array, Statistics]:
        own, chunk = slice(None) if len(fits) == len(self.weights) else fits, self.chunks.chunks[place]
        if place == self._in_steps[0]:
            self.gains[own] = self.sums[own] = 0
        found = self._add(chunk, rows := self.mixture.encode(chunk.rows), own, parameters)
        return found.gains, self.mixture.gather(rows, found.shares, found.latent)

    def _add(self, chunk: Chunk, rows: EncodedRows, fits: Array | slice, parameters: Parameters) -> Allocation:
        weights, near = self.weights[fits, chunk.span], self.chunks.near(chunk) if self.trust_settled else None
        if near is not None:  # `take` keeps the order in memory that the kernels rely on
            log_shares, *blocks = (own.take(near, axis=1) for own in (parameters.log_shares, *parameters.blocks))
            parameters = Parameters(log_shares, tuple(blocks))
        found = self.mixture.share_out(rows, weights, parameters, self.uniforms[fits, chunk.span])
        self.labels[fits, chunk.span] = found.labels if near is None else near[np.asarray(found.labels, np.intp)]
        self.gains[fits] += found.gains
        if self.profiles.wanted:
            self.sums[fits, slice(None) if near is None else near] += self.profiles.sums(found.shares, chunk.rows)
        if self._is_settled(chunk):
            self.strayed += self._strayed(chunk, weights, found.shares, self.components if near is None else near)
        return found

    def _strayed(self, chunk: Chunk, weights: Array, shares: Array, near: Array) -> Array:
        """An anchored row can stray only to another component of its cluster."""
        kept = shares[:, np.searchsorted(near, chunk.component)]
        if (anchors := self.chunks.anchors_of(chunk)) is not None:
            clusters = self.mixture.shares.clusters_of(self.components)
            within = shares[:, clusters[near] == clusters[chunk.component]].sum(axis=1)
            kept = np.where(anchors < 0, kept, weights * np.divide(kept, within, np.ones_like(kept), where=within > 0))
        return np.asarray((weights - kept).sum(axis=1))

    def _is_settled(self, chunk: Chunk) -> bool:
        return self.trust_settled and chunk.component >= 0
