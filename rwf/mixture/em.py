"""The one EM (Dempster, Laird and Rubin 1977), over any batches of rows, for one fit or many at once.

Near an optimum, EM is nearly a linear map of the sufficient statistics. Anderson's (1965) method extrapolates to its
fixed point from the last few steps. An extrapolation that lowers the objective is taken back.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rwf.execution.batches import Halted
from rwf.mixture.model import Mixture, Parameters, Statistics, Step
from rwf.mixture.rows import EncodedRows, RowBatch
from rwf.plugin import Array

_MEMORY = 4
_CANCELLATION = 1000
"""How many times its own size the terms of a row's log density may be."""


@dataclass(frozen=True)
class Effort:
    most_steps: int
    tolerance: float
    """A fit is at rest once a step gains less than this. If accelerated, also less than this share of its first."""
    stop: Array
    accelerated: bool = True
    """A rough fit of a few rows is done sooner without."""


class Optima(NamedTuple):
    parameters: Parameters
    objective: Array
    """Before the last M step."""
    steps: Array
    resting: Array


def em(mixture: Mixture, batches: Iterable[RowBatch], start: Parameters, effort: Effort, alike: bool = False) -> Optima:
    """`batches` are gone through once a step. If the fits begin `alike`, one E step serves them all at first."""
    count, sweep = len(start.log_shares), _Sweep(mixture, batches, effort.stop)
    found = Optima(start.take(fits := np.arange(count)), np.full(count, -np.inf), *np.zeros((2, count), np.int32))
    parameters, leap, history, point, enough = start, np.zeros(count, bool), _History(), None, None
    while len(fits):
        with np.errstate(invalid="ignore", over="ignore"):
            prior = mixture.log_prior(parameters) if effort.accelerated else np.zeros(len(fits))
            objective, statistics = sweep(fits, parameters, alike and enough is None)
            objective += prior
        found.steps[fits] += 1
        gains, summed = objective - found.objective[fits], statistics.summed and effort.accelerated
        kept = ~leap | (gains >= -_CANCELLATION * np.finfo(mixture.dtype).eps * sweep.rows)
        if kept.any():
            own, before = _take(statistics, kept), parameters.take(kept)
            found.parameters.put(fits[kept], after := mixture.maximize(own, before))
            found.objective[fits[kept]] = objective[kept]
            if summed:  # the M step's own gain is free of the rounding that grows with the rows
                gains[kept] = mixture.expected_gain(own, after) + mixture.log_prior(after)
                gains[kept] -= mixture.expected_gain(own, before) + prior[kept]
        if enough is None:  # the first gain grows with the parameters, and so does the error that is negligible
            enough = effort.tolerance * np.maximum(1, np.nan_to_num(gains, posinf=0))
        found.resting[fits] = resting = kept & (np.abs(gains) < enough[fits])
        going = ~resting & (found.steps[fits] < effort.most_steps)
        fits = fits[going]
        parameters, leap = found.parameters.take(fits), np.zeros(len(fits), bool)
        if len(fits) and summed:
            point, leap = history.extrapolate(point, _flat(statistics), kept, going)
            parameters, leap = _leapt(mixture, point, statistics, parameters, leap)
            point = np.where(leap[:, None, None], point, history.last)
    return found._replace(resting=found.resting > 0)


class _Sweep:
    """An E step over all batches. What no step changes of a batch that stays in one component is summed once."""

    def __init__(self, mixture: Mixture, batches: Iterable[RowBatch], stop: Array) -> None:
        self.mixture, self.batches, self.stop, self.rows = mixture, batches, stop, 0
        self._constant: Statistics | None = None
        self._done, self._settled = set[int](), dict[int, Step | None]()

    def __call__(self, fits: Array, parameters: Parameters, alike: bool) -> tuple[Array, Statistics]:
        objective, total, first = np.zeros(len(fits)), None, not self.rows
        for place, batch in enumerate(self.batches):
            if self.stop[0]:
                raise Halted
            if first:
                self._meet(place, batch, parameters)
            if place in self._done:
                continue
            own = parameters.take((slice(1 if alike else None), _components(batch)))
            if settled_step := self._settled.get(place):
                gain, statistics = settled_step(fits, own)
            else:
                step = self.mixture.first_step if alike else self.mixture.step
                gain, statistics = step(self._encoded(batch), batch.weights[fits], own)
            objective, total = objective + gain, _joined(total, statistics, batch, parameters)
        if self._constant:
            constant = _take(self._constant, fits)
            objective, total = objective + self.mixture.expected_gain(constant, parameters), constant.plus(total)
        assert total is not None
        return objective, total

    def _meet(self, place: int, batch: RowBatch, like: Parameters) -> None:
        self.rows += batch.weights.shape[1]
        if batch.component >= 0 and self.mixture.is_linear(rows := self._encoded(batch)):
            self._constant = _joined(self._constant, self.mixture.gather(rows, batch.weights[:, None]), batch, like)
            self._done.add(place)
        elif batch.component >= 0:
            self._settled[place] = self.mixture.settled_step(rows, batch.weights)

    def _encoded(self, batch: RowBatch) -> EncodedRows:
        rows = self.mixture.encode(batch.rows)
        return rows if batch.anchors is None else rows._replace(known=batch.anchors)


def _leapt(
    mixture: Mixture, point: Array, like: Statistics, plain: Parameters, leap: Array
) -> tuple[Parameters, Array]:
    """`plain`, but for the fits that leap to statistics which some parameters have."""
    if not leap.any():
        return plain, leap
    sizes, *blocks = np.split(point[leap], np.cumsum([1, *(sums.shape[2] for sums in like.blocks)])[:-1], axis=2)
    try:
        with np.errstate(all="ignore"):
            leapt = mixture.maximize(Statistics(sizes[:, :, 0], tuple(blocks)), plain.take(leap))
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


def _components(batch: RowBatch) -> slice:
    return slice(None) if batch.component < 0 else slice(batch.component, batch.component + 1)


def _joined(total: Statistics | None, part: Statistics, batch: RowBatch, like: Parameters) -> Statistics:
    """`total`, which may be changed, plus a batch's sums, which may be of one component."""
    if batch.component < 0:
        return part.plus(total)
    if total is None:
        shape = like.log_shares.shape
        total = Statistics(np.zeros(shape), tuple(np.zeros((*shape, sums.shape[2])) for sums in part.blocks))
    for whole, own in zip((total.sizes, *total.blocks), (part.sizes, *part.blocks), strict=True):
        whole[:, _components(batch)] += own
    return total


def _take(statistics: Statistics, fits: Array) -> Statistics:
    if fits.dtype == bool and fits.all():
        return statistics
    return Statistics(statistics.sizes[fits], tuple(sums[fits] for sums in statistics.blocks))


def _flat(statistics: Statistics) -> Array:
    return np.concatenate([statistics.sizes[:, :, None], *statistics.blocks], axis=2)
