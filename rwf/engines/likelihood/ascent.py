"""From the unweighted optimum to each draw's own, by accelerated EM.

Near an optimum, EM is nearly a linear map of the sufficient statistics. Anderson's (1965) method extrapolates to its
fixed point from the last few steps. An extrapolation that lowers the objective is taken back.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rwf.engines.finite.em import Mixture, Parameters, Rows, Statistics, Step
from rwf.engines.likelihood.chunks import Chunk, Chunks
from rwf.execution.batches import Halted
from rwf.plugin import Array

_MEMORY = 4
_OF_FIRST_GAIN = 1.0
"""Times the tolerance. The first gain grows with the parameters, and so does the error that is negligible."""
_CANCELLATION = 1000
"""How many times its own size the terms of a row's log density may be."""


@dataclass(frozen=True)
class Ascent:
    mixture: Mixture
    chunks: Chunks
    weights: Array
    """(fit, row), in the chunks' order."""
    stop: Array
    most_steps: int
    tolerance: float
    """A fit is at rest once a step gains less log-likelihood than this, or a tiny share of what its first gained."""

    def run(self, start: Parameters, trust_settled: bool) -> tuple[Parameters, Array, Array]:
        """The optima, the steps that each took, and whether it came to rest. `start` is one fit, repeated."""
        chunks = [chunk if trust_settled else chunk._replace(cluster=-1) for chunk in self.chunks]
        fixed = [chunk for chunk in chunks if chunk.cluster >= 0 and self.mixture.is_linear(self._rows(chunk))]
        moving = [(chunk, self._settled_step(chunk)) for chunk in chunks if chunk not in fixed]
        settled = self._summed_once(fixed, start)
        count, rows = self.weights.shape
        result, steps, resting = start.take(np.arange(count)), np.zeros(count, np.int32), np.zeros(count, bool)
        fits, parameters, best = np.arange(count), start, np.full(count, -np.inf)
        leap, history, point, enough = np.zeros(count, bool), _History(), None, None
        rounding = _CANCELLATION * np.finfo(self.mixture.dtype).eps * rows
        while len(fits):
            with np.errstate(invalid="ignore", over="ignore"):
                prior = self.mixture.log_prior(parameters)
                objective, statistics = self._step(moving, fits, parameters, settled, alike=enough is None)
                objective += prior
            steps[fits] += 1
            kept = ~leap | (objective >= best - rounding)
            gains, summed = objective - best, statistics.summed
            if kept.any():
                own, before = _take(statistics, kept), parameters.take(kept)
                result.put(fits[kept], after := self.mixture.maximize(own, before))
                if summed:  # the M step's own gain is free of the rounding that grows with the rows
                    gains[kept] = self._summed(own, after) + self.mixture.log_prior(after)
                    gains[kept] -= self._summed(own, before) + prior[kept]
            if enough is None:
                enough = np.maximum(self.tolerance, self.tolerance * _OF_FIRST_GAIN * np.nan_to_num(gains, posinf=0))
            resting[fits] = kept & (gains < enough[fits])
            going, best = ~resting[fits] & (steps[fits] < self.most_steps), np.where(kept, objective, best)
            fits, best, parameters = fits[going], best[going], result.take(fits[going])
            leap = np.zeros(len(fits), bool)
            if len(fits) and summed:
                point, leap = history.extrapolate(point, _flat(statistics), kept, going)
                parameters, leap = self._at(point, statistics, parameters, leap)
                point = np.where(leap[:, None, None], point, history.last)
        return result, steps, resting

    def _rows(self, chunk: Chunk) -> Rows:
        return self.chunks.rows(self.mixture, chunk)

    def _settled_step(self, chunk: Chunk) -> Step | None:
        return None if chunk.cluster < 0 else self.mixture.settled_step(self._rows(chunk), self.weights[:, chunk.span])

    def _summed(self, statistics: Statistics, parameters: Parameters) -> Array:
        total = (statistics.sizes * (parameters.log_shares + np.log1p(-self.mixture.wild_share))).sum(axis=1)
        for family, sums, own in zip(self.mixture.families, statistics.blocks, parameters.blocks, strict=True):
            total += family.summed_log_density(sums, own)
        return np.asarray(total)

    def _step(
        self,
        moving: list[tuple[Chunk, Step | None]],
        fits: Array,
        parameters: Parameters,
        settled: Statistics | None,
        alike: bool,
    ) -> tuple[Array, Statistics]:
        """While the fits are `alike`, one E step serves them all."""
        total = None if settled is None else _take(settled, fits)
        objective = np.zeros(len(fits)) if total is None else self._summed(total, parameters)
        for chunk, settled_step in moving:
            if self.stop[0]:
                raise Halted
            own = parameters.take((slice(1 if alike else None), chunk.clusters))
            if settled_step:
                gain, statistics = settled_step(fits, own)
            else:
                step = self.mixture.first_step if alike else self.mixture.step
                gain, statistics = step(self._rows(chunk), self.weights[fits, chunk.span], own)
            objective, total = objective + gain, _joined(total, statistics, chunk, parameters)
        assert total is not None
        return objective, total

    def _summed_once(self, chunks: list[Chunk], start: Parameters) -> Statistics | None:
        """The sums over settled rows that have nothing latent. No step changes them."""
        total = None
        for chunk in chunks:
            own = self.mixture.gather(self._rows(chunk), self.weights[:, None, chunk.span])
            total = _joined(total, own, chunk, start)
        return total

    def _at(self, point: Array, like: Statistics, plain: Parameters, leap: Array) -> tuple[Parameters, Array]:
        """`plain`, but for the fits that leap to statistics which some parameters have."""
        if not leap.any():
            return plain, leap
        sizes, *blocks = np.split(point[leap], np.cumsum([1, *(sums.shape[2] for sums in like.blocks)])[:-1], axis=2)
        try:
            with np.errstate(all="ignore"):
                leapt = self.mixture.maximize(Statistics(sizes[:, :, 0], tuple(blocks)), plain.take(leap))
        except np.linalg.LinAlgError:
            return plain, np.zeros_like(leap)
        valid = np.isfinite(leapt.log_shares.sum(axis=1) + sum(block.sum(axis=(1, 2)) for block in leapt.blocks))
        valid &= sizes.min(axis=(1, 2)) > 0
        leap = leap.copy()
        leap[leap] = valid
        plain.put(leap, leapt.take(valid))
        return plain, leap


class _History:
    """The last few statistics that EM gave, and how far each was from the point that it came from."""

    def __init__(self) -> None:
        self.images: list[Array] = []
        self.residuals: list[Array] = []
        self.last: Any = None

    def extrapolate(self, point: Array | None, image: Array, kept: Array, going: Array) -> tuple[Array, Array]:
        """The next point of each fit that goes on, and whether it is a leap."""
        if point is not None:
            # After a leap that failed, its step is forgotten and the last good one stands in.
            failed = ~kept[:, None, None]
            residual = image - point
            if failed.any():
                image, residual = np.where(failed, self.last, image), np.where(failed, self.residuals[-1], residual)
            self.images = [own[going] for own in (*self.images[-_MEMORY:], image)]
            self.residuals = [own[going] for own in (*self.residuals[-_MEMORY:], residual)]
        self.last = image[going]
        if len(self.images) < 2:
            return self.last, np.zeros(len(self.last), bool)
        images, residuals = (
            np.stack(own, axis=1).reshape(len(self.last), len(own), -1) for own in (self.images, self.residuals)
        )
        changes = np.diff(residuals, axis=1)
        gram = changes @ changes.transpose(0, 2, 1)
        gram += (1e-6 * np.einsum("fii->fi", gram) + 1e-30)[:, :, None] * np.eye(gram.shape[1])
        amounts = np.linalg.solve(gram, changes @ residuals[:, -1, :, None]).transpose(0, 2, 1)
        return self.last - (amounts @ np.diff(images, axis=1)).reshape(self.last.shape), kept[going]


def _joined(total: Statistics | None, part: Statistics, chunk: Chunk, like: Parameters) -> Statistics:
    """`total`, which may be changed, plus a chunk's sums. Those of settled rows are of their one cluster."""
    if chunk.cluster < 0:
        return part.plus(total)
    if total is None:
        shape = like.log_shares.shape
        total = Statistics(np.zeros(shape), tuple(np.zeros((*shape, sums.shape[2])) for sums in part.blocks))
    for whole, own in zip((total.sizes, *total.blocks), (part.sizes, *part.blocks), strict=True):
        whole[:, chunk.clusters] += own
    return total


def _take(statistics: Statistics, fits: Array) -> Statistics:
    if fits.dtype == bool and fits.all():
        return statistics
    return Statistics(statistics.sizes[fits], tuple(sums[fits] for sums in statistics.blocks))


def _flat(statistics: Statistics) -> Array:
    return np.concatenate([statistics.sizes[:, :, None], *statistics.blocks], axis=2)
