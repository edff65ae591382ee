"""A mixture of a table that is not in memory: fitted to all its rows, and drawn on a sample of them.

A pass takes the E step's sums over all rows. EM then runs on the sample, with the difference between those sums and
the sample's own as a constant, which is the surrogate likelihood of Jordan, Lee and Yang (2019). It comes to rest only
where EM on all rows would, and a pass cuts the distance to there by about the square root of the sample's rows.

A draw gives the b rows of the sample Gamma(n/b) weights, whose spread is that of n rows (Kleiner, Talwalkar, Sarkar
and Jordan 2014). Its difference from the sample's fit is then added to the fit of all rows. A cluster that has few rows
in the sample gets more, which each stand for fewer.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.data.parts.batches import BatchReader
from rwf.engines.base import Job
from rwf.engines.mixture.census import Census, census_group, census_notes
from rwf.engines.mixture.optima import Optimum
from rwf.engines.mixture.preparation import sampler_for
from rwf.engines.mixture.stored import forms_group
from rwf.engines.model import Model
from rwf.errors import InputError
from rwf.execution.batches import Batch, Draws, Sampler, padded
from rwf.execution.passes import Totals, joined
from rwf.mixture.em import Effort, Sweep, em
from rwf.mixture.model import Parameters, Statistics
from rwf.mixture.response import is_finite
from rwf.mixture.rows import RowBatch, Rows
from rwf.mixture.selection.refit import AnswerFits
from rwf.plugin import Array, WeightScheme

_MOST_PASSES, _MOST_STEPS = 10, 50
_ROWS_A_CLUSTER = 2000
"""So many give the width of a cluster's intervals to about 2%."""
_ONE_ERROR = 0.5
"""What a move of one standard error gains."""
_CANCELLATION = 10
"""The objective is good to so many roundings of each row's log density."""
_ROUNDING = 1e-9
"""Of the log-likelihood, for each row: gains below it are lost in sums of single precision."""


class _Little(WeightScheme):
    """The mean of as many exponential weights as the rows that each row stands for."""

    name = "little"
    shapes: Any

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.asarray(rng.standard_gamma(self.shapes) / self.shapes)


@dataclass
class CentredSampler(Sampler):
    of_sample: Sampler
    shifts: dict[str, Array]
    """By variable, (form, ...): its value in the fit of all rows, less that in the sample's."""
    rows: int
    """Those of the store. The draws have further ones after them."""

    def __post_init__(self) -> None:
        self.stride, self.dimensions = self.of_sample.stride, self.of_sample.dimensions

    def draw(self, batch: Batch, stop: Array) -> Draws:
        draws = self.of_sample.draw(batch, stop)
        draws["labels"] = draws["labels"][:, : self.rows]
        for name in self.shifts.keys() & draws.keys():
            moved = draws[name] + self.shifts[name][draws["form"]]
            draws[name] = (moved.clip(0, 1) if name.endswith("shares") else moved).astype(draws[name].dtype)
        return draws


def plan_for_all_rows(
    job: Job, optima: Sequence[Optimum], refit: AnswerFits, usual: Array, most_steps: int, tolerance: float
) -> tuple[Sampler, dict[str, xr.Dataset], list[str]]:
    """The sampler, the store's groups and some notes. `optima` are the search's, and `usual` rows are no outliers."""
    assert job.long_table
    table, passes, reader = job.table, job.long_table.passes, job.long_table.reader
    ratio, weights = reader.parts.rows / len(table.kept), job.model.weights / job.model.mean_weight
    optima = _on_sample(optima, _batches(table.values, weights, refit), Effort(most_steps, tolerance, job.threads.stop))
    fitted, notes = _fitted(job, optima, refit, _batches(table.values, weights * ratio, refit), tolerance)
    census = Census.of(job, fitted, usual)
    chances = _chances(np.bincount(census.labels(table), minlength=fitted[0].clusters), ratio)
    totals = passes.run("Counting the rows", partial(census.of_part, reader, chances), [*_key(job, fitted), chances])
    drawn, stands_for = _rows_to_draw_on(table, census, totals)
    job = replace(job, table=drawn, model=Model.of(drawn, job.config.loss, job.config.prior, False), groups=None)
    # The tolerance is a share of a draw's gain, if that is over 1. Under these weights it may be much less.
    gain = min(own.mixture.n_parameters(own.components) for own in fitted) / (2 * ratio)
    anchors = refit.anchors(Rows(drawn.values))
    sampler = sampler_for(job, fitted, usual, most_steps, tolerance * min(1, gain), anchors, settling=False)
    if sampler.weights.scheme:
        sampler = replace(sampler, weights=replace(sampler.weights, scheme=_Little(shapes=stands_for)))
    width = max(own.packed.shape[2] for own in fitted)
    there = census.figures(totals) | _parameters(fitted, width)
    here = census.figures(replace(census, optima=sampler.optima).of_table(drawn)) | _parameters(sampler.optima, width)
    shifts = {name: np.nan_to_num(there[name] - here[name]) for name in there}
    notes += census_notes(totals)
    forms = forms_group(replace(sampler, optima=fitted)).drop_vars("anchors", errors="ignore")
    groups = {"forms": forms, "all_rows": census_group(census, totals, there).assign_attrs(notes=notes)}
    return CentredSampler(sampler, shifts, table.rows), groups, notes


def _chances(sizes: Array, ratio: float) -> Array:
    """For a row of each cluster, of being taken besides the sample; 0 where the sample has enough, or has them all."""
    wanted = min(_ROWS_A_CLUSTER, sizes.mean())  # so that the further rows are at most as many as the sample's
    return np.where((sizes < wanted / 2) & (ratio > 1), np.minimum(1, wanted / (ratio * np.maximum(sizes, 1))), 0)


def _rows_to_draw_on(table: Table, census: Census, totals: Totals) -> tuple[Table, Array]:
    """The sample, and then the further rows of its small clusters in place of its own; and what each stands for."""
    further = np.frombuffer(totals["further"].tobytes()).reshape(-1, len(table.columns) + 2)
    further_labels, labels = further[:, -1].astype(np.intp), census.labels(table)
    counted = np.append(~np.isin(labels, further_labels), np.ones(len(further), bool))
    labels = np.append(labels, further_labels)
    stands_for = (totals["size"] / np.bincount(labels, counted, len(totals["size"])).clip(1))[labels].clip(1)
    own = np.ones(table.rows) if table.row_weights is None else table.row_weights
    weights = np.append(own, further[:, -2]) * counted * stands_for
    return replace(table, values=np.vstack([table.values, further[:, :-2]]), row_weights=weights), stands_for


def _batches(x: Array, weights: Array, refit: AnswerFits) -> list[RowBatch]:
    weights = weights[None].astype(refit.fits[0].mixture.dtype)
    return [RowBatch(rows, weights[:, span], anchors=refit.anchors(Rows(rows.x))) for span, rows in Rows(x).parts()]


def _on_sample(optima: Sequence[Optimum], batches: list[RowBatch], effort: Effort) -> list[Optimum]:
    """Without the leading form's rivals: among so many rows, no weights would prefer another optimum to its best."""
    found, heights = [], []
    for own in optima:
        mixture = replace(own.mixture, compiled=own.mixture.dtype is np.float32)
        ended = em(mixture, batches, own.parameters, effort)
        found.append(Optimum(mixture, ended.parameters, own.share))
        heights.append(ended.objective[0] if own is optima[0] or not own.share else -np.inf)
    return [replace(found[int(np.argmax(heights))], share=found[0].share), *(own for own in found[1:] if own.share)]


def _fitted(
    job: Job, optima: Sequence[Optimum], refit: AnswerFits, sample: list[RowBatch], tolerance: float
) -> tuple[list[Optimum], list[str]]:
    """The forms share each pass. The `sample` is weighted to stand for all rows."""
    assert job.long_table
    reader = job.long_table.reader
    effort = Effort(_MOST_STEPS, tolerance + _ROUNDING * reader.parts.rows, job.threads.stop)
    climbs = [_Climb(own, sample, effort) for own in optima]
    for number in range(1, _MOST_PASSES + 1):
        if not (going := [climb for climb in climbs if not climb.is_resting]):
            break
        current = [climb.optimum for climb in going]
        work = partial(_sums_of_part, reader, current, refit, job.model.mean_weight)
        totals = job.long_table.passes.run(f"Fitting all rows, pass {number}", work, _key(job, current))
        for place, climb in enumerate(going):
            blocks = range(len(climb.optimum.parameters.blocks))
            sums = Statistics(totals[f"sizes_{place}"], tuple(totals[f"sums_{place}_{block}"] for block in blocks))
            climb.advance(float(totals[f"objective_{place}"][0]), sums, reader.parts.rows)
    restless = (
        f"The fit to all rows still moved after {_MOST_PASSES} passes, so the intervals may be off centre. "
        "A larger data.sample_rows makes each pass go further."
    )
    return [climb.best for climb in climbs], [restless] * any(
        not own.is_resting and own.gain > _ONE_ERROR for own in climbs
    )


class _Climb:
    """One form on its way from the sample's optimum to that of all rows.

    `optimum` is a leap from the `best` so far, for the next pass to try. `_trust` is the weight of the sample's word
    on how the sums change: at 0, a leap is just a step of EM on all rows.
    """

    def __init__(self, optimum: Optimum, sample: list[RowBatch], effort: Effort) -> None:
        self.optimum, self.is_resting, self._sample, self._effort = optimum, False, sample, effort
        self.best, self._sums = optimum, self._sums_of(sample, optimum.parameters)
        self._objective, self.gain, self._trust = -np.inf, 0.0, 1.0
        if not self._sums.summed:
            names = ", ".join(family.name for family in optimum.mixture.families)
            raise InputError(
                f"One of the families {names} keeps its rows and has no sums, so it cannot be fitted in parts. "
                "Name another in loss.families, or use --set data.in_memory=true."
            )

    def advance(self, objective: float, sums: Statistics, rows: int) -> None:
        """From a pass at `optimum`. A leap that lowered the objective is made again with half the trust."""
        mixture = self.optimum.mixture
        objective += float(mixture.log_prior(self.optimum.parameters)[0])
        if objective >= self._objective - np.finfo(mixture.dtype).eps * _CANCELLATION * rows:
            self.best, self._objective, self._sums = self.optimum, objective, sums
        else:
            self._trust, self.gain = self._trust / 2, 0.0
        plain = mixture.maximize(self._sums, self.best.parameters)
        after = after if is_finite(after := self._leap(plain)).all() else plain
        # The move's squared length in standard errors, halved. The next should be as much shorter as this one was.
        gain = self._length(plain, after) + self._length(plain, self.best.parameters)
        self.is_resting = gain * min(1.0, gain / (self.gain or 1e-300)) < self._effort.tolerance
        self.optimum, self.gain = replace(self.optimum, parameters=after), gain
        self.best = self.optimum if self.is_resting else self.best

    def _length(self, plain: Parameters, other: Parameters) -> float:
        mixture = self.optimum.mixture
        heights = [mixture.expected_gain(self._sums, own) + mixture.log_prior(own) for own in (plain, other)]
        return abs(float(heights[0][0] - heights[1][0]))

    def _leap(self, plain: Parameters) -> Parameters:
        sample = [batch._replace(weights=batch.weights * self._trust) for batch in self._sample]
        mixture, own = self.optimum.mixture, self._sums_of(sample, self.best.parameters)
        rest = self._sums.plus(Statistics(-own.sizes, tuple(-block for block in own.blocks)))
        steps = {len(sample): lambda fits, parameters: (mixture.expected_gain(rest, parameters), rest)}
        try:
            with np.errstate(all="ignore"):  # the sample may not hold enough of some component to go by
                return em(mixture, [*sample, sample[0]], plain, self._effort, steps=steps).parameters
        except np.linalg.LinAlgError:
            return plain

    def _sums_of(self, sample: list[RowBatch], parameters: Parameters) -> Statistics:
        return Sweep(self.optimum.mixture, sample, self._effort.stop)(np.arange(1), parameters)[1]


def _sums_of_part(
    reader: BatchReader, optima: Sequence[Optimum], refit: AnswerFits, mean_weight: float, number: int
) -> Iterator[Totals]:
    for table in (read.table for read in reader.batches(number)):
        weights, totals = (
            np.ones(table.rows) if table.row_weights is None else table.row_weights / mean_weight,
            Totals(),
        )
        batches = _batches(table.values, weights, refit)
        while batches:  # the forms share a batch's encodings, which go with it
            batch = [batches.pop()]
            for place, own in enumerate(optima):
                objective, sums = Sweep(own.mixture, batch, np.zeros(1))(np.arange(1), own.parameters)
                joined(totals, {f"objective_{place}": objective, f"sizes_{place}": sums.sizes})
                joined(totals, {f"sums_{place}_{block}": each for block, each in enumerate(sums.blocks)})
        yield totals


def _parameters(optima: Sequence[Optimum], width: int) -> dict[str, Array]:
    """As the draws have them, (form, ...)."""
    shares = np.exp(np.concatenate([own.parameters.log_shares for own in optima]))
    packed = np.concatenate([padded(own.packed, (own.components, width)) for own in optima])
    return {"shares": optima[0].mixture.shares.by_cluster(shares), "component_shares": shares, "parameters": packed}


def _key(job: Job, optima: Sequence[Optimum]) -> list[object]:
    assert job.long_table
    described = [(own.mixture.form.name, own.share) for own in optima]
    return [
        job.long_table.key,
        described,
        *(part for own in optima for part in (own.parameters.log_shares, own.packed)),
    ]
