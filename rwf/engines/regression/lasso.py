"""The lasso's engines (Ng 2022, chapter 2). They differ only in what is random from draw to draw."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from rwf.engines.base import Engine, Job, Plan
from rwf.engines.regression import design, validation
from rwf.engines.regression.caveats import caveats
from rwf.engines.weights import Optimizing, Reweighting
from rwf.errors import InputError, counted
from rwf.execution.batches import Batch, Draws, Sampler
from rwf.plugin import Array, Loss, Prior, RegressionLoss
from rwf_kernels.cpu.lasso.draws import COMMON, INDEPENDENT, NONE, Problem, Randomness

_BIASED = "Without the refit, coefficients are shrunk towards 0, so intervals are biased and cover less than they say."


@dataclass(frozen=True)
class LassoSampler(Sampler):
    problem: Problem
    units: design.Units
    randomness: Randomness
    penalty: float
    refit: bool

    def draw(self, batch: Batch, stop: Array) -> Draws:
        draws = range(batch.first, batch.first + batch.count)
        results = design.fit(self.problem, np.array([self.penalty]), self.refit, stop, self.randomness, draws)
        return self.units.draws_of(results)


class Lasso(Engine):
    resamples_residuals: ClassVar[bool] = False

    refit: bool = True
    """Fit the selected columns again by least squares, which undoes the shrinkage: the two-step procedure."""
    cross_validation: Literal["two-step", "ordinary"] = "two-step"
    """Whether the fits that choose the penalty are refitted, or are the plain lasso's."""
    folds: int = Field(default=10, ge=2)
    """The folds of cross-validation; at most one for each row."""

    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        return issubclass(loss, RegressionLoss) and prior.kind == "coefficients" and "penalty" in prior.model_fields

    def randomness(self, seed: int) -> Randomness:
        return Randomness(seed)

    def prepare(self, job: Job) -> Plan:
        config, threads = job.config, job.threads
        for flag in ("clusters", "reference"):
            if getattr(config.run, flag) is not None:
                raise InputError(f"A regression has no clusters. Leave out --{flag}; prior.penalty sets the sparsity.")
        problem, units = design.standardize(job.table, job.model.weights, threads.slots)
        notes, scores = [*caveats(problem, job.table.columns)], xr.Dataset()
        threads.progress.stage("Cross-validating")
        folds = validation.split(problem, self.folds, job.seed)
        if (chosen := config.prior.model_dump()["penalty"]) is None:
            chosen, scores, note = self._choose_penalty(problem, units, folds, job)
            notes.append(note)
        penalty = chosen / units.penalty
        problem = threads.call(lambda: design.warmed(problem, penalty, threads.stop))
        residuals = validation.held_out_residuals(problem, folds, penalty, self.refit, threads)
        groups = {"cross_validation": scores.assign(residual=("row", residuals * units.target_scale))} if folds else {}
        if self.resamples_residuals:
            problem = threads.call(lambda: design.resampling_residuals(problem, penalty, self.refit, threads.stop))
        if penalty and not (self.refit or self.single):
            notes.append(_BIASED)
        sampler = LassoSampler(problem, units, self.randomness(job.seed), penalty, self.refit)
        return Plan(replace(config, prior=config.prior.replace(penalty=chosen)), sampler, groups, tuple(notes))

    def _choose_penalty(
        self, problem: Problem, units: design.Units, folds: list[Array], job: Job
    ) -> tuple[float, xr.Dataset, str]:
        curve = validation.cross_validate(problem, folds, self.cross_validation == "two-step", job.threads)
        if curve is None:
            return 0.0, xr.Dataset(), "No column is correlated with the target, so the penalty is left at 0."
        # Rounded, so that the figure that is shown gives these very draws when it is passed as prior.penalty.
        penalty = float(f"{curve.best * units.penalty:.5g}")
        errors = {"error": ("penalty", np.sqrt(curve.errors) * units.target_scale)}
        note = f"The penalty {penalty:g} was chosen by {self.cross_validation} cross-validation in {len(folds)} folds."
        return penalty, xr.Dataset(errors, {"penalty": curve.penalties * units.penalty}), note

    def review(self, fit: xr.DataTree) -> list[str]:
        converged = fit.children["sample_stats"].dataset["converged"].values
        if not (unfinished := int(np.count_nonzero(~converged))):
            return []
        mend = "Raise prior.penalty, or --exclude columns that nearly repeat others."
        return [f"{counted(unfinished, 'draw')} did not meet the optimality conditions. {mend}"]


class OptimizedLasso(Lasso, Optimizing):
    """The one lasso fit, stored as one draw."""

    penalty_weights: Literal["none"] = "none"
    """A single fit has no random weights."""


class ReweightedLasso(Lasso, Reweighting):
    """The lasso under fresh random weights on the rows, for each draw."""

    penalty_weights: Literal["none", "common", "independent"] = "none"
    """Random weights on the penalty too: one for all columns, or one for each."""

    def randomness(self, seed: int) -> Randomness:
        kinds = {"none": NONE, "common": COMMON, "independent": INDEPENDENT}
        return Randomness(seed, *self.distribution(), kinds[self.penalty_weights])


class ResidualBootstrap(Lasso):
    """The lasso on its own fitted values plus resampled residuals, for each draw."""

    name: ClassVar[str] = "residual-bootstrap"
    meaning: ClassVar[str] = "The draws show how the fit moves when its residuals are dealt out to the rows anew."
    resamples_residuals: ClassVar[bool] = True

    refit: bool = False
    """Fit the selected columns again by least squares, in the first fit and in each draw."""
    cross_validation: Literal["two-step", "ordinary"] = "ordinary"
    """Whether the fits that choose the penalty are refitted, or are the plain lasso's."""
