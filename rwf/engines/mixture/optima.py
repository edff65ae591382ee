"""The fits that draws begin from: one for each form, and the leading form's competing optima."""

from dataclasses import dataclass

import numpy as np

from rwf.mixture.fitted import FittedMixture
from rwf.mixture.selection.choice import comparable, drawn_from, saturated
from rwf.mixture.selection.fitting import Fit
from rwf.mixture.selection.search import Search
from rwf.numerics.partitions import adjusted_rand, matching
from rwf.plugin import Array

_SHARPNESS = 4
"""A form's share of the draws follows this power of its agreement with the leading form."""
_LEAST_SHARE = 0.04
"""A form with less would add little but the cost of batches of its own."""
_DECISIVE = 10.0
"""A difference in BIC, on the scale of the log-likelihood, that leaves no doubt."""


@dataclass(frozen=True)
class Optimum(FittedMixture):
    """One fit. Its clusters are in the order of those of the leading fit that they match."""

    share: float
    """Of the draws. Those of no share come next after the first, and compete for its draws."""


def optima_at(search: Search, clusters: int, single: bool) -> list[Optimum]:
    """The leading fit comes first."""
    fits = drawn_from(search.fits_at(clusters))
    own = search.competing(clusters)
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


def _matching(first: Fit, fit: Fit) -> Array:
    return matching(first.membership @ fit.membership.T)[1]
