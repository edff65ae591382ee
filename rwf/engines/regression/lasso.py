"""The lasso's engines (Ng 2022, chapter 2). They differ only in what is random from draw to draw."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from rwf.engines.base import Engine, Job, Plan
from rwf.engines.regression import design, validation
from rwf.engines.regression.caveats import caveats
from rwf.engines.weights import Optimizing, Reweighting, RowWeights, row_weights
from rwf.errors import counted
from rwf.execution.batches import Batch, Draws, Sampler
from rwf.plugin import Array, Loss, Prior
from rwf_kernels.cpu.lasso.draws import COMMON, INDEPENDENT, NONE, LassoData, PathFits, Randomness

_PENALTY_WEIGHTS = {"none": NONE, "common": COMMON, "independent": INDEPENDENT}
_BIASED = "Without the refit, coefficients are shrunk towards 0, so intervals are biased and cover less than they say."


@dataclass(frozen=True)
class LassoSampler(Sampler):
    problem: LassoData
    units: design.Units
    weights: RowWeights
    penalty_weights: int
    penalty: float
    refit: bool

    def draw(self, batch: Batch, stop: Array) -> Draws:
        draws, penalty = range(batch.first, batch.first + batch.count), np.array([self.penalty])
        if native := self.weights.native:
            randomness = Randomness(self.weights.seed, *native, self.penalty_weights)
            return self.units.draws_of(design.fit(self.problem, penalty, self.refit, stop, randomness, draws))
        problems = ((self.problem._replace(fixed=self.weights.of_draw(draw)), self._on_penalty(draw)) for draw in draws)
        fits = [design.fit(problem, penalty, self.refit, stop, penalty_weights=own) for problem, own in problems]
        return self.units.draws_of(PathFits(*map(np.concatenate, zip(*fits, strict=True))))

    def _on_penalty(self, draw: int) -> Array | float:
        """Taken from as many weights as the table has rows, since a resample of one item always counts 1."""
        if self.penalty_weights == NONE:
            return 1.0
        columns = len(self.problem.columns)
        ones = np.ones(max(columns, len(self.problem.fixed)))
        weights = replace(self.weights, fixed=ones, groups=None).block(draw, 1, chain=1)[0]
        return np.asarray(weights[: 1 if self.penalty_weights == COMMON else columns])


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
        return design.is_least_squares(loss, prior, "Σ|β|")

    def prepare(self, job: Job) -> Plan:
        config, threads = job.config, job.threads
        problem, units = design.standardize(job)
        notes, scores = [*caveats(problem, job.table.columns)], xr.Dataset()
        threads.progress.stage("Cross-validating")
        folds = validation.split(problem, self.folds, job.seed, job.groups)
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
        weights, kind = replace(row_weights(job), fixed=problem.fixed), getattr(self, "penalty_weights", "none")
        sampler = LassoSampler(problem, units, weights, _PENALTY_WEIGHTS[kind], penalty, self.refit)
        return Plan(replace(config, prior=config.prior.replace(penalty=chosen)), sampler, groups, tuple(notes))

    def _choose_penalty(
        self, problem: LassoData, units: design.Units, folds: list[Array], job: Job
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


class ResidualBootstrap(Lasso):
    """The lasso on its own fitted values plus resampled residuals, for each draw."""

    name: ClassVar[str] = "residual-bootstrap"
    meaning: ClassVar[str] = "The draws show how the fit moves when its residuals are dealt out to the rows anew."
    resamples_residuals: ClassVar[bool] = True

    refit: bool = False
    """Fit the selected columns again by least squares, in the first fit and in each draw."""
    cross_validation: Literal["two-step", "ordinary"] = "ordinary"
    """Whether the fits that choose the penalty are refitted, or are the plain lasso's."""
