"""The one EM (Dempster, Laird and Rubin 1977), over any batches of rows, for one fit or many at once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rwf.execution.batches import Halted
from rwf.mixture.ascent import Ascent
from rwf.mixture.model import Mixture, Parameters, Statistics, Step
from rwf.mixture.response import FLATTEST, Response
from rwf.mixture.rows import EncodedRows, RowBatch
from rwf.plugin import Array

_CANCELLATION = 1000
"""How many times its own size the terms of a row's log density may be."""
_PROMPT_STEPS = 3
_STRICTER, _STRICTEST = 0.1, 0.01
"""A fit that needs more steps is where the objective is far from quadratic, and may only be crossing a plateau. So
each further step multiplies its tolerance by the first number, until that is the second."""


@dataclass(frozen=True)
class Effort:
    most_steps: int
    tolerance: float
    """A fit is at rest once the distance left to its optimum is less than this, in log-likelihood.

    Where fits begin alike, it is also enough to be less than this share of what the first step gained.
    """
    stop: Array
    accelerated: bool = True
    """A rough fit of a few rows is done sooner without. It is then at rest once a step gains less than `tolerance`."""


class Optima(NamedTuple):
    parameters: Parameters
    """If an accelerated fit is at rest, those of its last E step."""
    objective: Array
    """At the last E step."""
    steps: Array
    resting: Array


def em(
    mixture: Mixture,
    batches: Iterable[RowBatch],
    start: Parameters,
    effort: Effort,
    alike: bool = False,
    response: Response | None = None,
    steps: Mapping[int, Step] | None = None,
) -> Optima:
    """`batches` are gone through once a step. If the fits begin `alike`, one E step serves them all at first.

    `response` is that of the optimum where they then begin. `steps` stand in for the other E steps of some batches.
    """
    count, sweep = len(start.log_shares), Sweep(mixture, batches, effort.stop, steps)
    found = Optima(start.take(fits := np.arange(count)), np.full(count, -np.inf), *np.zeros((2, count), np.int32))
    parameters, gains, enough, finest = start, np.full(count, np.inf), np.full(count, effort.tolerance), 0.0
    ascent: Ascent | None = None
    for step in range(1, effort.most_steps + 1):
        with np.errstate(invalid="ignore", over="ignore"):
            objective, statistics = sweep(fits, parameters, alike and step == 1)
            if ascent:
                gain = left = ascent.measure(parameters, objective, statistics)
                objective, after = ascent.here.objective, ascent.plain
            elif effort.accelerated and statistics.summed:
                rounding = _CANCELLATION * float(np.finfo(mixture.dtype).eps)
                finest = rounding**2 * sum(sums[0].size for sums in statistics.blocks)  # any less is lost in rounding
                ascent = Ascent(mixture, statistics, rounding * sweep.rows, response)
                (after, gain), left = ascent.begin(parameters, objective), np.full(count, np.inf)
            else:
                objective += mixture.log_prior(parameters) if effort.accelerated else 0
                gain, after = np.abs(objective - found.objective[fits]), mixture.maximize(statistics, parameters)
                left = _left_after(gain, gains[fits]) if effort.accelerated else gain
            if alike and step == 1:  # that gain grows with the parameters, and so does the error that is negligible
                enough *= np.maximum(1, np.nan_to_num(gain, posinf=0))
            strictness = _strictness(step, response) if alike else 1
            found.resting[fits] = resting = left < np.maximum(strictness * enough[fits], finest)
            found.steps[fits], found.objective[fits], gains[fits] = step, objective, gain
            if (ended := resting | (step == effort.most_steps)).any():
                found.parameters.put(fits[ended], after.take(ended))
                if effort.accelerated:
                    found.parameters.put(fits[resting], parameters.take(resting))
            if not len(fits := fits[~ended]):
                break
            parameters = ascent.advance(~ended) if ascent and step > 1 else after.take(~ended) if ended.any() else after
    return found._replace(resting=found.resting > 0)


def _strictness(step: int, response: Response | None) -> float:
    return max(_STRICTEST, min(response.firmness if response else 1, _STRICTER ** max(step - _PROMPT_STEPS, 0)))


def _left_after(gain: Array, before: Array) -> Array:
    """The distance left, where a family has no sums to leap by. Gains fall by the square of EM's rate (Aitken)."""
    rate = np.where(np.isfinite(before), np.sqrt(gain / (before + 1e-300)), 1)
    return np.asarray(gain / np.maximum(1 - rate, FLATTEST) ** 2)


class Sweep:
    """An E step over all batches. What no step changes of a batch that stays in one component is summed once."""

    def __init__(
        self, mixture: Mixture, batches: Iterable[RowBatch], stop: Array, steps: Mapping[int, Step] | None = None
    ) -> None:
        self.mixture, self.batches, self.stop, self.rows = mixture, batches, stop, 0
        self._constant: Statistics | None = None
        self._done, self._steps, self._settled = set[int](), steps or {}, dict[int, Step | None]()

    def __call__(self, fits: Array, parameters: Parameters, alike: bool = False) -> tuple[Array, Statistics]:
        objective, total, first = np.zeros(len(fits)), None, not self.rows
        for place, batch in enumerate(self.batches):
            if self.stop[0]:
                raise Halted
            if first:
                self._meet(place, batch, parameters)
            if place in self._done:
                continue
            own = parameters.take((slice(1 if alike else None), _components(batch)))
            if given := self._settled.get(place) or (None if alike else self._steps.get(place)):
                gain, statistics = given(fits, own)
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
