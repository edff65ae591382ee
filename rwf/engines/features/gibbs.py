"""The collapsed Gibbs sampler of Griffiths and Ghahramani (2006) for rows that are sums of normal feature means."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from rwf.engines.base import Job, Plan
from rwf.engines.chains import Chained
from rwf.engines.features.orientation import oriented
from rwf.engines.features.pilot import FeaturePreparation
from rwf.engines.features.space import (
    MOST_FEATURES,
    FeatureCosts,
    FeatureEngine,
    FeatureFit,
    FeatureSpace,
    checked_counts,
    loaded,
    rooms,
    unloaded,
)
from rwf.errors import InputError
from rwf.execution.batches import Batch, Draws, Halted, Sampler
from rwf.plugin import Array, Loss, Prior
from rwf_kernels import random
from rwf_kernels.compiler import compile_kernel

_LEAST_RIDGE = 1e-10
"""Below this ratio of the noise's variance to the features', rounding would decide the moves."""


class FeatureGibbs(Chained, FeatureEngine):
    """The posterior of the linear-Gaussian feature model, with the means integrated out of each move."""

    meaning: ClassVar[str] = (
        "The draws are from the posterior of a model in which a row is the sum of its features' means plus normal "
        "noise. Chains change a feature one row at a time, so they seldom leave the solution that they start in."
    )

    start: Literal["pilot", "cold"] = "pilot"
    """The pilot's allocation, or one feature that every row has."""
    learning_rate: Annotated[float, Field(gt=0)] | Literal["auto"] = "auto"
    """1 / (2σ²), for noise of variance σ². `auto` samples it."""
    feature_variance: float | None = Field(default=None, gt=0)
    """The prior variance (ρ²) of each value of a feature's mean. By default, the mean square of the pilot's."""

    def check(self, loss: Loss, prior: Prior) -> None:
        if prior.setting("penalty") is not None:
            raise InputError(
                "A prior.penalty is a limit with no noise, so it has no posterior to sample. "
                "Give prior.concentration in its place, or use the engine random-weighting."
            )

    def prepare(self, job: Job) -> Plan:
        preparation = FeaturePreparation(job, space := FeatureSpace.of(job.model), sampling=True)
        prior = preparation.prior().resolve(preparation)
        # A posterior may have more features than rows. The cost of their number does not depend on the rows.
        count_cost = checked_counts(prior, np.asarray(prior.costs(MOST_FEATURES + 1)[0], float))
        costs = FeatureCosts(count_cost, np.asarray(prior.costs(space.rows)[1], float))
        variance, noise = self._variance(preparation), self._noise(preparation)
        if noise < _LEAST_RIDGE * variance:
            raise InputError(
                f"The noise is {np.sqrt(noise / variance):.1g} times the size of the features, too little for the "
                "sampler to resolve. If the columns are far from 0, subtract a typical row. Otherwise set a lower "
                "engine.learning_rate, or use the engine random-weighting."
            )
        start = FeatureFit(np.ones((space.rows, 1), np.int8), np.zeros((1, space.x.shape[1])))
        if self.start == "pilot":
            allowed = [count for count in preparation.path.fits if count <= min(costs.most, preparation.path.count)]
            start = oriented(preparation.path.fits[max(allowed)], costs)
        engine = self.with_defaults(feature_variance=variance * space.value_unit**2)
        sampler = FeatureChain(engine, space, costs, job.seed, start.has, variance, noise)
        return Plan(
            replace(job.config, prior=prior, engine=engine), sampler, preparation.groups(), tuple(preparation.notes())
        )

    def _variance(self, preparation: FeaturePreparation) -> float:
        space = preparation.space
        if self.feature_variance is not None:
            return self.feature_variance / space.value_unit**2
        means = oriented(preparation.path.best, FeatureCosts.capped(0, np.zeros(space.rows + 1))).means
        return float(np.square(means if len(means) else space.x).mean()) or 1.0

    def _noise(self, preparation: FeaturePreparation) -> float:
        """σ² for a row of weight 1 in the kernels' units: as given, or the pilot's."""
        if self.learning_rate != "auto":
            return 0.5 / self.learning_rate / preparation.space.loss_unit
        if (path := preparation.path).best.loss <= path.rounding:
            raise InputError(
                "The features fit these rows exactly, so the noise cannot be estimated. "
                "Set engine.learning_rate to 1 / (2σ²) for noise of variance σ², or use the engine random-weighting."
            )
        return path.noise


@dataclass(frozen=True)
class FeatureChain(Sampler):
    """A draw depends on the last through its features and its rate alone, just as they are stored."""

    engine: FeatureGibbs
    space: FeatureSpace
    costs: FeatureCosts
    seed: int
    start: Array
    variance: float
    noise: float

    def draw(self, batch: Batch, stop: Array) -> Draws:
        engine, previous, sampled = self.engine, batch.previous, self.engine.learning_rate == "auto"
        has, rate = self.start, 0.5 / self.noise / self.space.loss_unit if sampled else float(engine.learning_rate)
        if previous is not None:
            has, rate = previous["features"][:, : int(previous["n_features"])], float(previous["learning_rate"])
        weights, fits, rates = self.space.weights.copy(), [], []
        for draw in range(batch.first, batch.first + batch.count):
            first = engine.burn_in + draw * engine.thin if draw else 0
            sweeps = engine.burn_in + (draw + 1) * engine.thin - first
            fit, new_rate = self._advance(
                has, rate, weights, random.Substream(self.seed, batch.chain, first, 0), sweeps, stop
            )
            has, rate = fit.has, new_rate if sampled else rate
            fits.append(replace(fit, sweeps=min(sweeps, 2**31 - 1), converged=True))
            rates.append(rate)
        return self.space.as_draws(fits, [fit.loss for fit in fits]) | {"learning_rate": np.array(rates)}

    def _advance(
        self, has: Array, rate: float, weights: Array, start: random.Substream, sweeps: int, stop: Array
    ) -> tuple[FeatureFit, float]:
        from rwf_kernels.cpu.features import gibbs, state

        space, (rows, columns) = self.space, self.space.x.shape
        problem = state.Problem(space.x, weights, self.costs.count, self.costs.size, stop)
        # The rate's prior is exponential around the pilot's. A flat one would leave the posterior improper.
        shape = 1 + weights.sum() * space.weight_unit * columns / 2 if self.engine.learning_rate == "auto" else 0.0
        likelihood = gibbs.Hyperprior(self.variance, float(shape), 2 * self.noise)
        allocation, odds = FeatureFit(has, np.zeros((has.shape[1], columns))), np.empty(len(self.costs.count))
        for room in rooms(allocation.count):
            fit, work = loaded(allocation, room), state.new_work(rows, columns, room)
            arguments = (problem, fit, work, odds, likelihood, rate * space.loss_unit, start, sweeps)
            loss, new_rate = compile_kernel(gibbs.advance)(*arguments)
            if stop[0]:
                raise Halted
            if not fit.tally[state.OUTGROWN]:
                return unloaded(fit, columns, loss), new_rate / space.loss_unit
        raise InputError(
            f"A chain needs more than {MOST_FEATURES} features, which is the limit. Lower prior.concentration or "
            "engine.learning_rate, or raise engine.feature_variance."
        )
