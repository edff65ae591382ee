"""What a mixture's partitions say of new rows."""

import numpy as np
import xarray as xr

from rwf.engines.conjugate.clusters import MarginalLikelihood
from rwf.engines.model import Model
from rwf.plugin import Array, Prior
from rwf_kernels.cpu.partition import prior_costs

MOST_DRAWS = 400
"""A density is averaged over at most this many evenly spaced draws."""


def log_predictive(model: Model, labels: Array, new_x: Array) -> Array:
    """The log density of each new row in each cluster and, last, in a new one, without the prior's weights.

    `labels` run from 0 to K − 1, and `new_x` is in the units of `model.x`.
    """
    likelihood = MarginalLikelihood.of(model.loss, model.x.shape[1])
    return likelihood.log_densities(_statistics(likelihood, model.x, labels), new_x)


def posterior_centers(model: Model, labels: Array) -> Array:
    """In the units of `model.x`."""
    likelihood = MarginalLikelihood.of(model.loss, model.x.shape[1])
    return likelihood.centers(_statistics(likelihood, model.x, labels))


def log_predictive_density(model: Model, fit: xr.DataTree, new_x: Array) -> Array:
    """Of each new row, averaged over the draws (Ng 2022, equation 4.23).

    `new_x` is in the units of `model.x`, and the density is in the user's.
    """
    posterior = fit["posterior"]
    likelihood = MarginalLikelihood.of(model.loss, model.x.shape[1])
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    step = -(-draws // max(1, MOST_DRAWS // chains))
    total = np.full(len(new_x), -np.inf)
    for chain in range(chains):
        chosen = posterior.to_dataset().isel(chain=chain, draw=slice(None, None, step))
        concentrations = chosen["concentration"].values if "concentration" in chosen else None
        for draw, labels in enumerate(chosen["labels"].values):
            prior = model.prior if concentrations is None else model.prior.replace(concentration=concentrations[draw])
            densities = likelihood.log_densities(_statistics(likelihood, model.x, labels), new_x)
            total = np.logaddexp(total, log_sum(densities + _log_shares(prior, np.bincount(labels))))
    return np.asarray(total - np.log(chains * len(range(0, draws, step))) - np.log(model.scaling.scale).sum())


def log_sum(log_values: Array) -> Array:
    """Over the last axis."""
    top = np.maximum(log_values.max(axis=-1), np.finfo(float).min)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(log_values - top[..., None]).sum(axis=-1)))


def _log_shares(prior: Prior, sizes: Array) -> Array:
    """The prior's chances that one more row joins each cluster, or opens its own."""
    costs = prior_costs(*prior.costs(int(sizes.sum()) + 1))
    log_weights = -np.append(costs.join[sizes], costs.open[len(sizes)])
    return np.asarray(log_weights - log_sum(log_weights))


def _statistics(likelihood: MarginalLikelihood, x: Array, labels: Array) -> Array:
    """In the order of the labels, which need not be that of their first rows."""
    clusters = likelihood.tabulate(x, labels)
    statistics = np.tile(likelihood.empty, (len(clusters.sizes), 1))
    used, first_rows = np.unique(labels, return_index=True)
    statistics[used] = clusters.statistics[clusters.labels[first_rows]]
    return statistics
