"""`optimize` and `random-weighting` for partitions: one algorithm, at unit or at random weights."""

from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field, PositiveInt

from rwf.engines.base import PREPARATION, Job, Plan
from rwf.engines.partition import penalty as penalties
from rwf.engines.partition.context import RunContext
from rwf.engines.partition.family import PartitionEngine, crowded
from rwf.engines.partition.forms import KernelForm
from rwf.engines.partition.prior_mass import with_prior_mass
from rwf.engines.partition.samplers import Costs, Optimizer, attempts
from rwf.engines.partition.solutions import Solution
from rwf.engines.partition.starts import clusters_to_start, starts_at
from rwf.engines.weights import Optimizing, Reweighting, row_weights
from rwf.errors import InputError
from rwf.execution.batches import Batch
from rwf.plugin import Array, Prior
from rwf_kernels import random

_CALIBRATION_LABELS = {"pilot": 1_000_000, "cold": 200_000}
_SMALL = 500
"""Up to so many rows, a draw's own sweeps often change which start is best."""


class _Descent(PartitionEngine):
    start: Literal["pilot", "cold"] = "pilot"
    """`pilot` begins from the best unweighted partitions. `cold` is as published: one cluster, or k-means++."""
    restarts: int | None = Field(default=None, ge=1, le=100_000)
    """Tries for each draw, of which the best is kept. By default 5 if cold, else 1 to 3; 10 under `optimize`."""
    collapsed: bool = False
    """Move rows by their exact change in the objective, centres following at once. Pairwise losses always do."""
    max_sweeps: int = Field(default=300, ge=1, le=10**9)
    """A try that has not come to rest after so many sweeps ends there."""

    def prepare(self, job: Job) -> Plan:
        context = RunContext(job, sampling=False, matrix_bytes=self.matrix_bytes)
        loss, prior = context.resolve_loss(), context.resolve_prior()
        classes, calibrating = penalties.reference_classes(context, prior), prior.needs_calibration
        costs = context.costs_of(prior.replace(penalty=0.0) if calibrating else prior)
        clusters, starts = costs.allowed[0], []
        if classes is not None:
            clusters = context.distinct_rows(len(np.unique(classes[classes >= 0])))
        elif calibrating:
            clusters = min(max(context.expected, clusters), costs.allowed[1])
        elif self.start == "pilot":
            clusters = clusters_to_start(context, costs)
        if self.start == "pilot" or calibrating:
            starts = starts_at(context, clusters, costs.size)
        plan, weights = self._attempts(costs, starts, clusters, vary=not calibrating), row_weights(job)
        sampler = Optimizer(
            form=self._moving(context.form),
            costs=costs,
            weights=job.model.weights,
            seed=job.seed,
            scaling=job.model.scaling,
            attempts=plan,
            starts=np.array([start.labels for start in starts if self.start == "pilot"], np.int32).reshape(
                -1, len(context.x)
            ),
            distribution=weights.native or (random.UNIT, 1.0),
            given=None if weights.native else weights,
            max_sweeps=self.max_sweeps,
        )
        if calibrating:
            prior = prior.replace(penalty=self._calibrate(context, sampler, prior, starts[0], classes))
            sampler = replace(sampler, costs=context.costs_of(prior))
        sampler = self._finished(context, sampler, prior)
        config = replace(job.config, loss=loss, prior=prior, engine=self.replace(restarts=len(plan)))
        return Plan(config, sampler, context.groups, tuple(context.notes))

    def _moving(self, form: KernelForm) -> KernelForm:
        if self.collapsed and form.sweeper == "columnwise":
            raise InputError("engine.collapsed needs one prior for all columns. Leave it out.")
        return form.collapsed() if self.collapsed else form

    def _finished(self, context: RunContext, sampler: Optimizer, prior: Prior) -> Optimizer:
        return sampler

    def _attempts(self, costs: Costs, starts: list[Solution], clusters: int, vary: bool) -> Array:
        fewest, most = costs.allowed
        if self.start == "cold":
            ordered = fewest == most and not self.collapsed and not costs.size.any()  # then no order matters
            return attempts(0, [fewest] * (self.restarts or (10 if self.single else 5)), shuffled=not ordered)
        usual = 10 if self.single else min(len(starts), 3 if len(starts[0].labels) <= _SMALL else 1)
        taken = min(self.restarts or usual, len(starts))
        extra = np.arange((self.restarts or usual) - taken)
        # A calibrated penalty means something only with starts of one K. Any other is to be minimised over all K.
        counts = (
            np.arange(max(fewest, clusters - 8), min(most, clusters + 8) + 1)
            if vary and self.single
            else np.array([clusters])
        )
        counts = counts[np.argsort(np.abs(counts - clusters), kind="stable")]
        return attempts(taken, counts[extra % len(counts)], greedy=extra // len(counts) % 2 == 0, shuffled=True)

    def _calibrate(
        self, context: RunContext, sampler: Optimizer, prior: Prior, start: Solution, classes: Array | None
    ) -> float:
        slack = 0.0 if self.single or context.wanted else penalties.SLACK
        slack += (context.job.config.run.mean_clusters or 0.0) % 1
        guess = penalties.penalty_for_births(context, start, sampler.costs, slack or 0.05)
        count = min(200 if classes is None else 24, _CALIBRATION_LABELS[self.start] // len(context.x))
        quadratic = self.start == "pilot" and sampler.form.sweeper == "quadratic"
        predictable = quadratic and sampler.distribution[0] == random.EXPONENTIAL
        if count < 16 and predictable and classes is None:
            context.notes.append(f"Set the penalty to {guess:.4g}, at which few draws open one cluster more.")
            return guess
        half = max(count // 2, 2)
        batches = [Batch(0, 0, 1)] if self.single else [Batch(PREPARATION + 1, first, half) for first in (0, half)]
        draws_at = partial(penalties.trial_draws, context, sampler, prior, batches=batches)
        if classes is not None:
            return penalties.calibrate_to_classes(context, draws_at, classes, guess)
        target = min(start.clusters + slack, context.distinct_rows(start.clusters + 1), sampler.costs.allowed[1])
        tolerance = 0.0 if self.single else max(0.06, 0.002 * target, 0.6 / half)
        return penalties.calibrate_to_count(context, draws_at, target, guess, context.row_loss, tolerance)

    def review(self, fit: xr.DataTree) -> list[str]:
        restless = 1 - float(fit["sample_stats"]["converged"].mean())
        if restless < 0.1:
            return crowded(fit)
        return [*crowded(fit), f"{restless:.0%} of the draws had not come to rest. Raise engine.max_sweeps."]


class Optimize(Optimizing, _Descent):
    """The one best partition, stored as one draw."""


class RandomWeighting(Reweighting, _Descent):
    """The best partition under fresh random weights on the rows, for each draw."""

    meaning: ClassVar[str] = (
        "The draws show how the best partition moves when the rows are reweighted at random. Where the penalty was "
        "calibrated, the spread of K follows from that and is no evidence about K; the pilot's scores are."
    )

    prior_mass: float = Field(default=0.0, ge=0)
    """How many rows a prior guess at the data is worth (α₀). Its imagined rows share that much weight in each draw."""
    imagined_rows: PositiveInt | list[list[float]] = 100
    """The guess, as rows in the table's units; or how many to make up, each value from another real row."""

    def _finished(self, context: RunContext, sampler: Optimizer, prior: Prior) -> Optimizer:
        guess = self.imagined_rows
        if isinstance(guess, list) and (len(set(map(len, guess))) != 1 or not self.prior_mass):
            raise InputError("engine.imagined_rows takes rows of one length, and needs an engine.prior_mass above 0.")
        if not self.prior_mass:
            return sampler
        rows = guess if isinstance(guess, int) else np.array(guess)
        sampler = with_prior_mass(context, sampler, prior, row_weights(context.job), self.prior_mass, rows)
        return replace(sampler, form=self._moving(sampler.form))
