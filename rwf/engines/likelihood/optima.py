"""The fits that draws begin from: one for each form, and the leading form's competing optima."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rwf.engines.finite.agreement import adjusted_rand
from rwf.engines.finite.choice import comparable, leader, saturated
from rwf.engines.finite.em import Mixture, Parameters
from rwf.engines.finite.fitting import Fit
from rwf.engines.finite.search import Search
from rwf.engines.finite.starts import membership_of
from rwf.plugin import Array

_SHARPNESS = 4
"""A form's share of the draws follows this power of its agreement with the leading form."""
_LEAST_SHARE = 0.04
"""A form with less would add little but the cost of batches of its own."""
_DECISIVE = 10.0
"""A difference in BIC, on the scale of the log-likelihood, that leaves no doubt."""
_SAME = 0.8
"""Optima that agree as well as this differ by a border, which a draw's own steps move."""
_MOST_OPTIMA = 3
_CHEAP_CELLS = 10_000
_REACH = 3.0
"""In standard deviations, under random weights, of the gap between two optima's log-likelihoods."""


@dataclass(frozen=True)
class Optimum:
    mixture: Mixture
    parameters: Parameters
    """Of one fit. Its clusters are in the order of those of the leading fit that they match."""
    share: float
    """Of the draws. Those of no share come next after the first, and compete for its draws."""


def optima_at(search: Search, clusters: int, single: bool) -> list[Optimum]:
    """The leading fit comes first."""
    fits = [fit for fit in search.fits_at(clusters) if not fit.form.votes_only]
    first = leader(fits)
    own = [first, *_competing(search, first, fits)] if clusters > 1 else [first]
    first = max(own, key=lambda fit: fit.log_likelihood)
    if single or clusters == 1:
        return [Optimum(first.mixture, first.parameters, 1.0)]
    # Each covariance may be right about some rows. But scales cost no parameters, so the likelihood can judge them.
    scales = {first.form.scale, *(fit.form.scale for fit in comparable(fits) if fit.bic > first.bic - _DECISIVE)}
    others = [fit for fit in fits if fit.form.name != first.form.name and fit.form.scale in scales]
    if 1 in search.fits and saturated(search.fits) == clusters:  # some form is right, so the likelihood can judge them
        others = [fit for fit in comparable([first, *others])[1:] if fit.bic > first.bic - _DECISIVE]
    weights = np.array([1.0, *(max(adjusted_rand(first.labels, fit.labels), 0) ** _SHARPNESS for fit in others)])
    weights[weights < _LEAST_SHARE * weights.sum()] = 0
    shares = (weights / weights.sum()).tolist()
    found = [(first, shares[0]), *((fit, 0.0) for fit in own if fit is not first)]
    found += [(fit, share) for fit, share in zip(others, shares[1:], strict=True) if share]
    return [Optimum(fit.mixture, fit.parameters.reordered(_matching(first, fit)), share) for fit, share in found]


def _competing(search: Search, first: Fit, fits: list[Fit]) -> list[Fit]:
    """Other optima of the leading form that other weights might prefer."""
    problem, clusters = search.problem(first.clusters), first.clusters
    fitter, kept = problem.fitter_of(first), [first]
    starts = [fit.labels for fit in fits]
    if first.clusters not in search.guides:
        space, rng = problem.spaces[first.form.scale], np.random.default_rng([clusters, 1])
        rounds = 3 if math.prod(problem.x.shape) < _CHEAP_CELLS else 1
        starts += [labels for _ in range(rounds) for labels in space.partitions(clusters, rng, tries=1)]
    tried, densities = [first.labels], _log_densities(first, fitter.rows)
    for labels in starts:
        if len(kept) == _MOST_OPTIMA or any(adjusted_rand(labels, other) > _SAME for other in tried):
            continue
        tried.append(labels)
        fit = fitter.best_of([membership_of(labels, clusters)])
        gaps = (densities - _log_densities(fit, fitter.rows)) * problem.weights
        distinct = all(adjusted_rand(fit.labels, other.labels) < _SAME for other in kept)
        if distinct and gaps.sum() < _REACH * gaps.std() * math.sqrt(len(gaps)):
            kept.append(fit)
    return kept[1:]


def _log_densities(fit: Fit, rows: Any) -> Array:
    return np.asarray(fit.mixture.expect(rows, fit.parameters).log_density[0], float)


def _matching(first: Fit, fit: Fit) -> Array:
    shared = first.membership @ fit.membership.T
    if len(set(nearest := shared.argmax(axis=1))) == len(shared):
        return np.asarray(nearest)
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    return np.asarray(linear_sum_assignment(shared, maximize=True)[1])
