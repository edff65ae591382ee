"""Mean-field variational inference (Blei and Jordan 2006), by scikit-learn's `BayesianGaussianMixture`.

It is fitted once. A draw samples each row's cluster from its responsibilities (Ng 2022, section 4.3.1).
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from rwf.engines.base import PREPARATION, Engine, Job, Plan
from rwf.engines.conjugate.base import ConjugatePreparation, ConjugateSampler
from rwf.engines.conjugate.clusters import objective
from rwf.engines.conjugate.urn import Urn, may_be_urn, urn_of
from rwf.engines.randomness import uniforms
from rwf.errors import InputError
from rwf.execution.batches import Batch, Draws
from rwf.limits import require_memory
from rwf.plugin import Array, CovariancePrior, Loss, MarginalLoss, Metric, Prior
from rwf_kernels import random

_USUAL_COMPONENTS = 20
_ROWS_FOR_A_COMPONENT = 5


class Variational(Engine):
    """A mean-field fit of a Gaussian mixture, from which labels are sampled."""

    name: ClassVar[str] = "variational"
    meaning: ClassVar[str] = (
        "The draws sample each row's cluster from one variational fit. They show doubt about rows between clusters, "
        "but little about the clusters themselves or their number."
    )

    components: int | None = Field(default=None, ge=1)
    """Where the stick-breaking is cut off. By default the prior's cap, or else 20 or twice the pilot's K."""
    start: Literal["k-means", "random"] = "k-means"
    """Where the responsibilities begin."""
    restarts: int = Field(default=3, ge=1)
    """Fits from different starts. The one with the highest lower bound is kept."""
    max_sweeps: int = Field(default=1000, ge=1)
    """Iterations of one fit."""
    tolerance: float = Field(default=1e-3, gt=0)
    """A fit ends once its lower bound gains less than this."""

    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        gaussian = issubclass(loss, MarginalLoss) and loss.defines("covariance_prior")
        return gaussian and may_be_urn(loss, prior) and not prior.abilities().discount

    def prepare(self, job: Job) -> Plan:
        preparation = ConjugatePreparation(job)
        preparation.check_rows()
        x, urn = job.model.x, urn_of(preparation.model.prior, "The variational engine")
        if urn.discount > 0 or (urn.cap and self.components not in (None, urn.cap)):
            raise InputError(
                "The variational engine takes a Dirichlet process, or a finite Dirichlet whose cap is its number of "
                "components. Use the prior crp, or leave out engine.components."
            )
        components = self.components or urn.cap or _enough_components(len(x), preparation.context.pilot.clusters)
        require_memory(6 * 8 * len(x) * min(components, len(x)), "A variational fit", "Use --method asugs.")
        job.threads.progress.stage("Fitting")
        prior = preparation.likelihood.loss.covariance_prior(x.shape[1])
        if np.ndim(prior.strength) or np.ndim(prior.dof):
            raise InputError(
                "The variational engine has one loss.prior_strength and one loss.prior_dof for all columns. "
                "Give a number for each, or use the engine gibbs."
            )
        fitted = self._fit(x, prior, urn, min(components, len(np.unique(x, axis=0))), job.seed)
        return preparation.plan(self.replace(components=components), ResponsibilitySampler, *fitted)

    def review(self, fit: xr.DataTree) -> list[str]:
        if fit["sample_stats"].dataset["converged"][0, 0]:
            return []
        return [f"The variational fit had not converged in {self.max_sweeps:,} sweeps. Raise engine.max_sweeps."]

    def _fit(self, x: Array, prior: CovariancePrior, urn: Urn, components: int, seed: int) -> tuple[Array, int, bool]:
        """The cumulative responsibilities, the sweeps, and whether they sufficed."""
        if components == 1:
            return np.ones((len(x), 1)), 0, True
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import BayesianGaussianMixture
        from threadpoolctl import threadpool_limits

        x, normal_prior = _in_prior_units(x, prior)
        mixture = BayesianGaussianMixture(
            n_components=components,
            weight_concentration_prior_type="dirichlet_distribution" if urn.cap else "dirichlet_process",
            weight_concentration_prior=-urn.discount or urn.concentration,
            reg_covar=0.0,
            init_params=self.start.replace("-", ""),
            n_init=self.restarts,
            max_iter=self.max_sweeps,
            tol=self.tolerance,
            random_state=int(2**32 * uniforms(random.Substream(seed, PREPARATION, 0, random.RATE), 1)[0]),
            **normal_prior,
        )
        # On one thread, sums keep their order.
        with threadpool_limits(1), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", ConvergenceWarning)
            try:
                cumulative = np.cumsum(mixture.fit(x).predict_proba(x), axis=1)
            except (ValueError, UnboundLocalError):  # the latter, if every lower bound is NaN
                cumulative = np.array(math.nan)
        if not np.isfinite(cumulative).all():
            raise InputError(
                "The variational fit lost its precision, because some rows lie very far from the rest. "
                "Remove them, or use --method dp-mixture."
            )
        return cumulative, mixture.n_iter_, mixture.converged_


def _enough_components(rows: int, clusters: int) -> int:
    """Fewer in a short table, since a component that starts with a row or two never lets go of them."""
    return max(clusters, min(max(_USUAL_COMPONENTS, 2 * clusters), rows // _ROWS_FOR_A_COMPONENT))


def _in_prior_units(x: Array, prior: CovariancePrior) -> tuple[Array, dict[str, Any]]:
    """The rows, whitened for the sake of k-means and of raw sums of squares, and scikit-learn's prior for them."""
    columns, middle = x.shape[1], np.median(x, axis=0)
    diagonal, metric = prior.structure == "diagonal", Metric(prior.scale)
    return metric.whiten(x - middle), {
        "covariance_type": "diag" if diagonal else "full",
        # scikit-learn gives a diagonal precision the mean ν/ψ, where the loss has (ν − d + 1)/ψ.
        "covariance_prior": np.full(columns, prior.dof / (prior.dof - columns + 1)) if diagonal else np.eye(columns),
        "mean_prior": metric.whiten(prior.mean - middle),
        "mean_precision_prior": prior.strength,
        "degrees_of_freedom_prior": prior.dof,
    }


@dataclass(frozen=True)
class ResponsibilitySampler(ConjugateSampler):
    cumulative: Array
    sweeps: int
    converged: bool

    def draw(self, batch: Batch, stop: Array) -> Draws:
        x, recorder = self.model.x, self.recorder(batch.count)
        tables = self.model.prior.costs(len(x))
        for draw in range(batch.first, batch.first + batch.count):
            picks = uniforms(random.Substream(self.seed, batch.chain, draw, random.MOVES), len(x))
            clusters = self.likelihood.tabulate(x, (self.cumulative[:, :-1] < picks[:, None]).sum(axis=1), stop=stop)
            cost = objective(clusters, *tables)
            recorder.add(clusters, objective=cost, sweeps=np.int32(self.sweeps), converged=self.converged)
        return recorder.draws()
