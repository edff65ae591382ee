"""The Bayesian lasso, which Ng (2022, section 2.4.1) takes as the benchmark of the random-weighting one."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import Field

from rwf.engines.base import PREPARATION, Job, Plan
from rwf.engines.chains import Chained
from rwf.engines.regression import design, validation
from rwf.engines.regression.caveats import caveats
from rwf.errors import InputError
from rwf.execution.batches import Batch, Draws, Halted, Sampler
from rwf.limits import require_memory
from rwf.plugin import Array, Loss, Prior
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu.lasso.draws import LassoData
from rwf_kernels.cpu.lasso.gibbs import Posterior, advance, new_chain
from rwf_kernels.random import Substream

_FEWEST_ROWS = 3
_FOLD_BURN_IN, _FOLD_DRAWS = 100, 100
"""A fold needs only a posterior mean, which a short chain gives."""


class BayesianLasso(Chained):
    """Gibbs sampling of a linear regression whose coefficients may be exactly 0."""

    meaning: ClassVar[str] = (
        "The draws are samples of the posterior, so a selection probability is the probability that the coefficient "
        "is not 0, if the model is linear and its errors are normal."
    )

    folds: int = Field(default=10, ge=2)
    """The folds whose short chains give the held-out residuals; at most one for each row."""

    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        return design.is_least_squares(loss, prior, "0 or exp(−|β|/σ)")

    def prepare(self, job: Job) -> Plan:
        (problem, units), threads = design.standardize(job), job.threads
        size = 16 * len(problem.columns) ** 2 * (threads.slots + 1)
        require_memory(size, f"The Bayesian lasso on {len(problem.columns):,} columns", "Use --method lasso.")
        if (whole := Regression.of(problem, problem.fixed, job.config.prior)) is None:
            raise InputError(
                f"The Bayesian lasso needs at least {_FEWEST_ROWS} rows and a target that varies, since it has to "
                "learn the size of the errors. Check --target, or use --method lasso."
            )
        sampler = RegressionSampler(whole, units, job.seed, self.burn_in, self.thin)
        residuals = np.zeros(job.table.rows)

        def hold_out(rows: Array) -> None:
            weights = problem.fixed.copy()
            weights[rows] = 0.0
            coefficients, intercept = np.zeros(0), float(weights @ problem.target[: len(weights)] / weights.sum())
            if (rest := Regression.of(problem, weights, job.config.prior)) is not None:
                short = replace(sampler, regression=rest, burn_in=_FOLD_BURN_IN, thin=1)
                draws = short.sample(Batch(PREPARATION, 0, _FOLD_DRAWS), threads.stop)
                coefficients, intercept = draws[0].mean(axis=0), draws[1].mean()
            residuals[rows] = design.residuals_of(problem, coefficients, intercept)[rows] * units.target_scale

        threads.progress.stage("Cross-validating")
        threads.map(hold_out, validation.split(problem, self.folds, job.seed))
        groups = {"cross_validation": xr.Dataset({"residual": ("row", residuals)})}
        return Plan(job.config, sampler, groups, tuple(caveats(problem, job.table.columns)))


@dataclass(frozen=True)
class Regression:
    """The columns that vary, centred, in the solver's units. Weights are inverse variances, scaled to a mean of 1."""

    posterior: Posterior
    varying: Array
    means: Array
    target_mean: float
    mean_weight: float

    @classmethod
    def of(cls, problem: LassoData, weights: Array, prior: Prior) -> Self | None:
        """None if the rows say nothing of the size of the errors."""
        rows = np.flatnonzero(weights)
        table = np.vstack([problem.columns[:, rows], problem.target[rows]])
        varying, mean_weight = np.ptp(table, axis=1) > 0, float(weights[rows].mean())
        if len(rows) < _FEWEST_ROWS or not varying[-1]:
            return None
        means = np.average(table, axis=1, weights=weights[rows])
        centred = (table - means[:, None])[varying] * np.sqrt(weights[rows] / mean_weight)
        products = np.einsum("ar,br->ab", centred, centred)  # not BLAS, whose rounding may depend on its threads
        gram, cross, settings = products[:-1, :-1].copy(), products[-1, :-1].copy(), prior.model_dump()
        counts = len(rows) - 1, min(len(cross), len(rows) - 2)
        posterior = Posterior(
            gram, cross, products[-1, -1], *counts, settings["penalty"] or 0.0, *settings["penalty_prior"]
        )
        return cls(posterior, varying[:-1], means[:-1], float(means[-1]), mean_weight)


@dataclass(frozen=True)
class RegressionSampler(Sampler):
    regression: Regression
    units: design.Units
    seed: int
    burn_in: int
    thin: int

    def draw(self, batch: Batch, stop: Array) -> Draws:
        coefficients, intercept, squares, noise, penalty = self.sample(batch, stop)
        draws = self.units.in_users_units(coefficients, intercept, squares * self.regression.mean_weight)
        return draws | {"noise_scale": noise * self.units.target_scale, "penalty": penalty}

    def sample(self, batch: Batch, stop: Array) -> tuple[Array, ...]:
        """In the solver's units: coefficients, intercepts, residual sums of squares, σ and penalties.

        Each draw starts from the last as the store holds it, so that no digit depends on where a batch ends.
        """
        fit, previous, unit = self.regression, batch.previous, self.units.target_scale
        model, ratios, kernel = fit.posterior, (unit / self.units.scales)[fit.varying], compile_kernel(advance)
        chain, done = new_chain(np.zeros(len(ratios)), model.most), self.burn_in + batch.first * self.thin
        if previous is None:
            stored, stored_noise, done = chain.coefficients, unit * math.sqrt(model.squares / model.freedom), 0
        else:
            stored, stored_noise = previous["coefficients"][fit.varying], float(previous["noise_scale"])
        coefficients, scalars = np.zeros((batch.count, len(fit.varying))), np.empty((batch.count, 4))
        for place in range(batch.count):
            np.divide(stored, ratios, out=chain.coefficients)
            key, done = Substream(self.seed, batch.chain, done, 0), self.burn_in + (batch.first + place + 1) * self.thin
            scalars[place] = kernel(model, chain, stored_noise / unit, key, done - key.step, stop)
            if stop[0]:
                raise Halted
            coefficients[place, fit.varying] = chain.coefficients
            stored, stored_noise = chain.coefficients * ratios, float(scalars[place, 0] * unit)
        (noise, penalty, squares, normal), rows = scalars.T, model.freedom + 1
        intercept = fit.target_mean - (coefficients * fit.means).sum(axis=1) + normal * noise / math.sqrt(rows)
        return coefficients, intercept, squares + (normal * noise) ** 2, noise, penalty.copy()
