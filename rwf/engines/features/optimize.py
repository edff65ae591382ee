"""BP-means, its collapsed form and K-features (Broderick, Kulis and Jordan 2013), once or under random weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from rwf.engines.base import PREPARATION, Job, Plan
from rwf.engines.calibration import penalty_for_count
from rwf.engines.features.orientation import oriented
from rwf.engines.features.pilot import FeaturePreparation
from rwf.engines.features.search import FeatureSearch, Mapper
from rwf.engines.features.space import FeatureCosts, FeatureEngine, FeatureFit, FeatureSpace
from rwf.engines.weights import Optimizing, Reweighting, RowWeights, row_weights
from rwf.errors import InputError, counted
from rwf.execution.batches import Batch, Draws, Sampler
from rwf.execution.threads import Threads
from rwf.plugin import Array, Loss, Prior

_PILOT_RESTARTS = 8
_CALIBRATION_DRAWS = 24
_CALIBRATION_TOLERANCE = 0.1


class _Minimizing(FeatureEngine):
    """What the one best fit and the reweighted ones share."""

    calibrates: ClassVar[bool] = True

    start: Literal["pilot", "cold"] = "pilot"
    """`pilot` also adds, drops, replaces and combines whole features. `cold` is the published algorithm."""
    restarts: int | None = Field(default=None, ge=1, le=10**5)
    """Tries for each draw; with `stepwise`, for each K. The default depends on the engine and the start."""
    collapsed: bool = False
    """Move rows by their exact change in the objective, the means following at once."""
    exhaustive: bool = False
    """With `collapsed`: a row takes the best of all sets of up to 12 features, and does not flip one at a time."""
    stepwise: bool = False
    """Run K-features for K = 1, 2 and so on, until the penalised objective rises."""
    max_sweeps: int = Field(default=300, ge=1, le=10**6)
    """Sweeps of one descent."""

    def check(self, loss: Loss, prior: Prior) -> None:
        if self.exhaustive and not self.collapsed:
            raise InputError("engine.exhaustive is a way to make collapsed moves. Set engine.collapsed as well.")
        if (prior.setting("penalty") or 0) < 0:
            raise InputError("A negative prior.penalty would reward features without end. Give 0 or more.")

    def prepare(self, job: Job) -> Plan:
        preparation = FeaturePreparation(job, FeatureSpace.of(job.model), sampling=False)
        prior, space = preparation.prior(), preparation.space
        if not (self.stepwise and prior.needs_calibration):  # stepwise search needs a penalty, even under a cap
            prior = prior.resolve(preparation)
        if calibrated := prior.needs_calibration:
            prior = prior.replace(penalty=preparation.path.penalty()).resolve(preparation)
        job.threads.progress.stage("Searching for features")
        sampler, restarts = self._sampler(preparation, space.costs(prior))
        notes = preparation.notes()
        if calibrated and (preparation.target or not self.single):
            prior, sampler, note = _calibrate(preparation, prior, sampler)
            notes.append(note)
        if self.single:
            sampler = replace(sampler, result=sampler.solve(space.weights, PREPARATION + 2, 0, job.threads))
        config = replace(job.config, prior=prior, engine=self.replace(restarts=restarts))
        return Plan(config, sampler, preparation.groups(), tuple(notes))

    def review(self, fit: xr.DataTree) -> list[str]:
        restless = int((~fit["sample_stats"].dataset["converged"].values).sum())
        warning = f"In {counted(restless, 'draw')}, rows still moved after {counted(self.max_sweeps, 'sweep')}."
        return [f"{warning} Raise engine.max_sweeps."] if restless else []

    def _sampler(self, preparation: FeaturePreparation, costs: FeatureCosts) -> tuple["Minimizer", int]:
        """And the number of restarts."""
        raise NotImplementedError

    def _known(self, preparation: FeaturePreparation, costs: FeatureCosts) -> list[FeatureFit]:
        """What the pilot has found already, as far as this engine may start from it."""
        if self.start == "cold" or not preparation.has_path:
            return []
        fits = preparation.path.fits.values() if self.stepwise else [preparation.path.best]
        return [fit for fit in fits if fit.count <= costs.most]


class FeatureOptimizing(_Minimizing, Optimizing):
    """The best feature allocation that the restarts find."""

    def _sampler(self, preparation: FeaturePreparation, costs: FeatureCosts) -> tuple["Minimizer", int]:
        published = 300 if self.stepwise else 1000
        restarts = self.restarts or (published if self.start == "cold" else _PILOT_RESTARTS)
        starts = self._known(preparation, costs)
        return Minimizer(self, preparation.space, costs, row_weights(preparation.job), starts, restarts), restarts


class FeatureReweighting(_Minimizing, Reweighting):
    """The best feature allocation under fresh random weights on the rows, for each draw."""

    meaning: ClassVar[str] = (
        "The draws show how the best features move when the rows are reweighted at random. "
        "The spread of their number follows the penalty, and is no evidence about it."
    )

    def _sampler(self, preparation: FeaturePreparation, costs: FeatureCosts) -> tuple["Minimizer", int]:
        job, space = preparation.job, preparation.space
        weights = replace(row_weights(job), fixed=space.weights)
        if self.start == "cold":
            restarts = self.restarts or 5
            return Minimizer(self, space, costs, weights, [], restarts), restarts
        pilot = Minimizer(self, space, costs, weights, self._known(preparation, costs), _PILOT_RESTARTS)
        found = pilot.candidates(space.weights, PREPARATION + 1, 0, job.threads)
        starts = [oriented(fit, costs) for fit in (found if self.stepwise else _competing(found, space, costs))]
        if preparation.target:  # whatever penalty the calibration tries, the number that was asked for is in reach
            starts += [oriented(fit, costs) for fit in pilot.starts if all(fit.count != one.count for one in starts)]
        if self.stepwise:
            restarts = self.restarts or 1
            return Minimizer(self, space, costs, weights, starts, restarts - 1, thorough=False), restarts
        restarts = self.restarts or len(starts)
        fresh = max(0, restarts - len(starts))
        return Minimizer(self, space, costs, weights, starts[:restarts], fresh, thorough=False), restarts


@dataclass(frozen=True)
class Minimizer(Sampler):
    engine: _Minimizing
    space: FeatureSpace
    costs: FeatureCosts
    weights: RowWeights
    starts: Sequence[FeatureFit]
    fresh: int
    """Tries from the base alone, besides those from the starts."""
    thorough: bool = True
    """Whether the starts get every move, or only the cheap ones."""
    result: FeatureFit | None = None
    """The one best fit, whose restarts were shared among the threads beforehand."""

    def draw(self, batch: Batch, stop: Array) -> Draws:
        steps = range(batch.first, batch.first + batch.count)
        fits = [self.result or self.reweighted(batch.chain, step, stop) for step in steps]
        return self.space.as_draws(fits, [self.costs.objective(fit) for fit in fits])

    def reweighted(self, chain: int, step: int, stop: Array) -> FeatureFit:
        return self.solve(self.weights.of_draw(step, chain), chain, step, _Alone(stop))

    def solve(self, weights: Array, chain: int, step: int, workers: "Threads | _Alone") -> FeatureFit:
        found = self.candidates(weights, chain, step, workers)
        if self.engine.stepwise:
            found.append(self.space.empty(weights))
        return oriented(min(found, key=self.costs.objective), self.costs)

    def candidates(self, weights: Array, chain: int, step: int, workers: "Threads | _Alone") -> list[FeatureFit]:
        engine, key = self.engine, (self.weights.seed, chain, step)
        settings = (engine.start == "cold", engine.collapsed, engine.max_sweeps)
        search = FeatureSearch(
            self.space.x, weights, self.costs, workers.stop, key, *settings, workers.map, engine.exhaustive
        )
        return (search.stepwise if engine.stepwise else search.best)(self.starts, self.fresh, self.thorough)


@dataclass(frozen=True)
class _Alone:
    """Stands in for the threads within a draw, which has one."""

    stop: Array
    map: Mapper = map


def _competing(found: list[FeatureFit], space: FeatureSpace, costs: FeatureCosts) -> list[FeatureFit]:
    """The best fit, and those that a reweighting has a fair chance of preferring."""
    losses = [space.weights * np.square(space.x - fit.has @ fit.means).sum(axis=1) for fit in found]
    excesses = [costs.objective(fit) - costs.objective(found[0]) for fit in found]
    # Under weights of variance 1, the standard deviation of an excess is the length of the rows' differences.
    return [
        fit
        for fit, excess, loss in zip(found, excesses, losses, strict=True)
        if excess <= 2.5 * np.linalg.norm(loss - losses[0])
    ]


def _calibrate(preparation: FeaturePreparation, prior: Prior, sampler: Minimizer) -> tuple[Prior, Minimizer, str]:
    """The penalty under which the draws have the number of features that the user, or else the pilot, chose."""
    space, threads, path = preparation.space, preparation.job.threads, preparation.path
    threads.progress.stage("Calibrating the penalty")

    def under(penalty: float) -> Minimizer:
        return replace(sampler, costs=space.costs(prior.replace(penalty=penalty)))

    def mean_count(penalty: float) -> float:
        trial = under(penalty)
        if sampler.engine.single:
            return trial.solve(space.weights, PREPARATION + 2, 0, threads).count
        steps = range(_CALIBRATION_DRAWS)
        return float(
            np.mean(threads.map(lambda step: trial.reweighted(PREPARATION + 3, step, threads.stop).count, steps))
        )

    count, guess = preparation.target or min(path.count, sampler.costs.most), path.penalty()
    target = preparation.job.config.run.mean_clusters or count
    penalty, mean = penalty_for_count(mean_count, target, guess, _CALIBRATION_TOLERANCE, 1e-3 * guess, 1e-2 * guess)
    note = f"The penalty {penalty:.4g} gave a mean of {mean:.3g} features in calibration"
    missed = f"; none came nearer to {target}. To fix their number, use k-features" * (abs(mean - target) > 0.5)
    return prior.replace(penalty=penalty), under(penalty), f"{note}{missed}."
