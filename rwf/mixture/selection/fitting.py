"""One form at one number of clusters: from starting partitions to its best optima."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rwf.mixture.em import Effort, em
from rwf.mixture.fitted import FittedMixture
from rwf.mixture.model import Mixture, Parameters
from rwf.mixture.rows import RowBatch, Rows
from rwf.plugin import Array, Form

_TRIAL_STEPS = 5
"""After so many, the start that will end best is nearly always ahead (Biernacki, Celeux and Govaert 2003)."""
_ROUNDS = (4, 36)
"""Of EM, before each of which the families tune their settings."""
_AT_REST = 2e-4
"""A step's gain in log-likelihood for each row."""


@dataclass(frozen=True)
class Fit(FittedMixture):
    membership: Array
    """(cluster, row)"""
    labels: Array
    log_likelihood: float
    """In the user's units if it is `a_density`, and otherwise comparable only with fits on the same scale."""
    a_density: bool
    entropy: float
    rows: float

    @property
    def form(self) -> Form:
        return self.mixture.form

    @property
    def n_parameters(self) -> float:
        return self.mixture.n_parameters(self.components)

    @property
    def bic(self) -> float:
        """Schwarz's, on the scale of the log-likelihood: higher is better."""
        return self.log_likelihood - self.n_parameters * math.log(self.rows) / 2

    @property
    def aic(self) -> float:
        return self.log_likelihood - self.n_parameters

    @property
    def icl(self) -> float:
        return self.bic - self.entropy


@dataclass(frozen=True)
class Fitter:
    mixture: Mixture
    rows: Rows
    weights: Array
    log_jacobian: float
    stop: Array

    def best_of(self, starts: Sequence[Array], anchors: Array | None = None) -> Fit:
        """`starts` are memberships, (component, row). The fit is scored as if there were no `anchors`."""
        shares = np.stack(starts).astype(self.mixture.dtype, copy=False) * self.weights
        rows = self.mixture.encode(self.rows)
        rows = rows if anchors is None else rows._replace(known=anchors)
        mixture = self.mixture.tuned(rows, shares[-1:])
        parameters = mixture.maximize(mixture.gather(rows, shares), None)
        batch = RowBatch(self.rows, np.broadcast_to(self.weights, (len(starts), len(self.weights))), anchors=anchors)
        tried = em(
            mixture, [batch], parameters, Effort(_TRIAL_STEPS if shares.shape[1] > 1 else 1, 0, self.stop, False)
        )
        parameters = tried.parameters.take([int(np.argmax(tried.objective))])
        for steps in _ROUNDS:
            found = mixture.expect(rows, parameters)
            mixture = mixture.tuned(
                rows, found.odds * (self.weights * found.inside / found.total)[:, None], found.latent
            )
            effort = Effort(steps, _AT_REST * len(self.weights), self.stop, accelerated=False)
            parameters, _, _, resting = em(mixture, [batch], parameters, effort)
            if resting[0]:
                break
        return self.scored(mixture, parameters)

    def scored(self, mixture: Mixture, parameters: Parameters) -> Fit:
        found = FittedMixture(mixture, parameters).expect(self.rows)
        membership, weights = found.responsibilities[0], self.weights.astype(float)
        entropy = -float((membership * np.log(membership)).sum(axis=0) @ weights)
        known, labels = math.isfinite(self.log_jacobian), membership.argmax(axis=0)
        log_likelihood = float(found.log_density[0] @ weights) + (self.log_jacobian if known else 0.0)
        return Fit(mixture, parameters, membership, labels, log_likelihood, known, entropy, len(weights))


def membership_of(labels: Array, clusters: int) -> Array:
    """A row whose label is negative begins in no cluster."""
    return np.asarray(np.arange(clusters)[:, None] == labels, np.float32)


def comparable(fits: Sequence[Fit]) -> list[Fit]:
    """Those whose likelihoods can be set against each other: of forms that may be drawn from, and of one measure."""
    drawn = [fit for fit in fits if not fit.form.votes_only]
    return [fit for fit in drawn if fit.a_density == drawn[0].a_density]


def leader(fits: Sequence[Fit]) -> Fit:
    return max(comparable(fits), key=lambda fit: fit.icl)
