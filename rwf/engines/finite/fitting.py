"""One form at one number of clusters: from starting partitions to its best optima."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rwf.engines.finite.em import Mixture, Parameters, Rows
from rwf.execution.batches import Halted
from rwf.plugin import Array, Form

_TRIAL_STEPS = 5
"""After so many, the start that will end best is nearly always ahead (Biernacki, Celeux and Govaert 2003)."""
_MOST_STEPS = 40
_BLOCK_ROWS = 4096
_AT_REST = 2e-4
"""A step's gain in log-likelihood for each row."""


@dataclass(frozen=True)
class Fit:
    mixture: Mixture
    parameters: Parameters
    membership: Array
    """(cluster, row)"""
    labels: Array
    log_likelihood: float
    """In the user's units if it is `a_density`, and otherwise comparable only with fits on the same scale."""
    a_density: bool
    entropy: float
    rows: float

    @property
    def clusters(self) -> int:
        return len(self.membership)

    @property
    def form(self) -> Form:
        return self.mixture.form

    @property
    def bic(self) -> float:
        """Schwarz's, on the scale of the log-likelihood: higher is better."""
        return self.log_likelihood - self.mixture.n_parameters(self.clusters) * math.log(self.rows) / 2

    @property
    def aic(self) -> float:
        return self.log_likelihood - self.mixture.n_parameters(self.clusters)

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

    def best_of(self, starts: Sequence[Array]) -> Fit:
        """`starts` are memberships, (cluster, row)."""
        shares = np.stack(starts).astype(self.mixture.dtype, copy=False) * self.weights
        mixture = self.mixture.tuned(self.rows, shares[-1:])
        parameters = mixture.maximize(mixture.gather(self.rows, shares), None)
        for _ in range(_TRIAL_STEPS if shares.shape[1] > 1 else 1):
            gains, statistics = mixture.step(self.rows, self.weights, parameters)
            parameters = mixture.maximize(statistics, parameters)
        return self.converge(mixture, parameters.take([int(np.argmax(gains))]))

    def converge(self, mixture: Mixture, parameters: Parameters) -> Fit:
        last = -math.inf
        for step in range(_MOST_STEPS):
            if self.stop[0]:
                raise Halted
            if step in (0, 4):
                found = mixture.expect(self.rows, parameters)
                shares = found.odds * (self.weights * found.inside / found.total)[:, None]
                mixture, last = mixture.tuned(self.rows, shares, found.latent), -math.inf
            (gain,), statistics = mixture.step(self.rows, self.weights, parameters)
            parameters = mixture.maximize(statistics, parameters)
            if abs(gain - last) < _AT_REST * len(self.weights):
                break
            last = gain
        return self.scored(mixture, parameters)

    def scored(self, mixture: Mixture, parameters: Parameters) -> Fit:
        found = mixture.expect(self.rows, parameters)
        membership, weights = found.responsibilities[0], self.weights.astype(float)
        entropy = -float((membership * np.log(membership)).sum(axis=0) @ weights)
        known, labels = math.isfinite(self.log_jacobian), membership.argmax(axis=0)
        log_likelihood = float(found.log_density[0] @ weights) + (self.log_jacobian if known else 0.0)
        return Fit(mixture, parameters, membership, labels, log_likelihood, known, entropy, len(weights))


def labels_under(fits: Sequence[Fit], x: Any) -> Array:
    """(fit, row): each row's likeliest cluster."""
    labels = np.zeros((len(fits), x.shape[0]), np.min_scalar_type(-max(fit.clusters for fit in fits) - 1))
    for span in (slice(first, first + _BLOCK_ROWS) for first in range(0, x.shape[0], _BLOCK_ROWS)):
        known, part = dict[Any, Any](), x[span]
        for own, fit in zip(labels, fits, strict=True):
            if fit.clusters > 1:
                own[span] = fit.mixture.expect(fit.mixture.encode(part, known), fit.parameters).odds[0].argmax(axis=0)
    return labels
