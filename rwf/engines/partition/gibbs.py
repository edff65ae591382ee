"""`gibbs` on a loss: samples of exp(−rate · loss − prior cost). Rigon, Herring and Dunson (2023)."""

import math
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat

from rwf.engines.base import PREPARATION, Job, Plan
from rwf.engines.chains import Chained
from rwf.engines.partition import penalty as penalties
from rwf.engines.partition.context import RunContext
from rwf.engines.partition.family import PartitionEngine, crowded
from rwf.engines.partition.samplers import Costs, GibbsSampler
from rwf.engines.partition.solutions import Solver
from rwf.engines.partition.starts import clusters_to_start, starts_at
from rwf.errors import InputError
from rwf.execution.batches import Batch
from rwf.plugin import Array, Loss, Prior
from rwf_kernels.cpu.gibbs import Chain


class Gibbs(Chained, PartitionEngine):
    """Markov chains on the posterior that a loss defines."""

    meaning: ClassVar[str] = (
        "The draws are from a Gibbs posterior: a partition is as probable as exp(−learning rate × loss − prior cost). "
        "The learning rate sets how sure it is."
    )

    start: Literal["pilot", "cold"] = "pilot"
    """Chains begin at the best partitions, or if `cold` each at its own seeding with the fewest clusters allowed."""
    learning_rate: Literal["auto"] | PositiveFloat | None = None
    """A number, or `auto` to sample it. By default `auto` if possible; else 1 for a likelihood; else the pilot's."""
    rate_prior_shape: float = Field(default=0.0, ge=0)
    """a of the sampled rate's Gamma(a, b) prior."""
    rate_prior_rate: float = Field(default=0.0, ge=0)
    """b of that prior."""
    tempering: PositiveFloat = 1.0
    """The power to which the loss's likelihood is raised. Below 1, the posterior is less sure."""

    def check(self, loss: Loss, prior: Prior) -> None:
        if self.learning_rate == "auto" and loss.rate_shape() is None:
            raise InputError(
                f"The loss {loss.name!r} has no sampled learning rate. Give engine.learning_rate a number."
            )

    def prepare(self, job: Job) -> Plan:
        context = RunContext(job, sampling=True, matrix_bytes=self.matrix_bytes)
        loss, prior = context.resolve_loss(), context.resolve_prior()
        classes, calibrating = penalties.reference_classes(context, prior), prior.needs_calibration
        costs = context.costs_of(prior.replace(penalty=0.0) if calibrating else prior)
        engine = self.replace(learning_rate=self._learning_rate(context, costs))
        rate = 0.0 if engine.learning_rate == "auto" else float(engine.learning_rate or 0.0)
        form = context.form.for_sampling()
        values = float(job.model.weights.sum()) * form.columns
        shape = self.rate_prior_shape + self.tempering * (loss.rate_shape() or 0.0) * values
        sampler = GibbsSampler(
            form=form,
            costs=costs,
            weights=job.model.weights,
            scaling=job.model.scaling,
            starts=self._starts(context, costs, rate, calibrating),
            chain=Chain(
                job.seed, 0, self.burn_in, self.thin, form.stride, rate, shape, self.rate_prior_rate, self.tempering
            ),
        )
        if calibrating:
            prior = prior.replace(penalty=self._calibrate(context, sampler, prior, classes))
            sampler = replace(sampler, costs=context.costs_of(prior))
        config = replace(job.config, loss=loss, prior=prior, engine=engine)
        return Plan(config, sampler, context.groups, tuple(context.notes))

    def _learning_rate(self, context: RunContext, costs: Costs) -> str | float:
        most, loss = costs.allowed[1], context.loss
        # With as many clusters as distinct rows the loss is 0, and a flat prior would send the rate to infinity.
        proper = self.rate_prior_rate > 0 or (most < len(context.x) and context.distinct_rows(most + 1) > most)
        if self.learning_rate == "auto" and not proper:
            raise InputError(
                "engine.learning_rate = auto needs a prior that allows fewer clusters than there are distinct rows. "
                "Use uniform or dirichlet-multinomial, give the rate a number, or set engine.rate_prior_rate above 0."
            )
        if self.learning_rate is not None:
            return self.learning_rate
        if loss.rate_shape() is not None and proper:
            return "auto"
        if loss.log_likelihood:
            return 1.0
        rate = context.row_shape / context.row_loss
        context.notes.append(f"Fixed the learning rate at {rate:.4g}, which the best unweighted fit implies.")
        return rate

    def _starts(self, context: RunContext, costs: Costs, rate: float, calibrating: bool) -> Array:
        job, no_reward = context.job, np.zeros(len(context.x) + 1)
        if self.start == "cold":
            solver = Solver(context.form, job.model.weights, job.threads.stop, seed=job.seed)
            fewest, chains = Costs.exactly(costs.allowed[0], no_reward), job.config.run.chains or 1
            starts = job.threads.call(lambda: solver.from_seeds(fewest, chains))
        elif calibrating:
            starts = starts_at(context, context.expected, no_reward)
        else:
            implied = rate or context.row_shape / context.row_loss
            starts = starts_at(context, clusters_to_start(context, costs, self.tempering * implied), no_reward)
        return np.array([start.labels for start in starts], np.int32)

    def _calibrate(self, context: RunContext, sampler: GibbsSampler, prior: Prior, classes: Array | None) -> float:
        rows = len(context.x)
        sweeps = max(10, min(400, 400_000 // rows))
        thin = 1 if classes is None else max(1, sweeps // 10)
        short = replace(sampler, chain=sampler.chain._replace(burn_in=sweeps // 2, thin=thin))
        batches = [Batch(PREPARATION + number, 0, sweeps // thin) for number in range(2)]
        draws_at = partial(penalties.trial_draws, context, short, prior, batches=batches)
        guess = 2 * context.row_shape + math.log(rows + 1)
        if classes is not None:
            return penalties.calibrate_to_classes(context, draws_at, classes, guess)
        target = context.wanted or min(context.expected + penalties.SLACK, sampler.costs.allowed[1])
        target = context.job.config.run.mean_clusters or target
        return penalties.calibrate_to_count(context, draws_at, target, guess, 1.0, max(0.1, 0.01 * target))

    def review(self, fit: xr.DataTree) -> list[str]:
        return [*super().review(fit), *crowded(fit)]
