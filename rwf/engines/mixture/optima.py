"""The fits that draws begin from: one for each form, and the leading form's competing optima."""

from dataclasses import dataclass

from rwf.mixture.fitted import FittedMixture


@dataclass(frozen=True)
class Optimum(FittedMixture):
    """One fit. Its clusters are in the order of those of the leading fit that they match."""

    share: float
    """Of the draws. Those of no share come next after the first, and compete for its draws."""
