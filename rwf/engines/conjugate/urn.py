"""A prior as a rule for the next row, for the engines that cannot work from its tables."""

from typing import NamedTuple

import numpy as np

from rwf.errors import InputError
from rwf.plugin import Loss, MarginalLoss, Prior
from rwf_kernels.cpu.partition import prior_costs

_PROBE = 64
"""The rows whose tables are examined."""


class Urn(NamedTuple):
    """A row joins a cluster with weight size − discount, or opens one with weight concentration + discount·K.

    The discount is 0 for a Dirichlet process, positive for Pitman-Yor, and −θ for a finite Dirichlet.
    """

    concentration: float
    discount: float

    @property
    def cap(self) -> int | None:
        return round(self.concentration / -self.discount) if self.discount < 0 else None

    def mean_count(self, rows: int) -> float:
        """The prior's mean number of clusters among so many rows."""
        shares = 1 / (self.concentration + np.arange(rows))
        if not self.discount:
            return float(self.concentration * shares.sum())
        return float(self.concentration / self.discount * np.expm1(np.log1p(self.discount * shares).sum()))


def may_be_urn(loss: type[Loss], prior: type[Prior]) -> bool:
    return issubclass(loss, MarginalLoss) and prior.kind == "partition" and prior.abilities().concentration


def urn_of(prior: Prior, user: str) -> Urn:
    """Read off the prior's tables, which must bear it out. The refusal names its `user`."""
    costs, counts = prior_costs(*prior.costs(_PROBE)), np.arange(1, _PROBE)
    with np.errstate(over="ignore"):
        joining, opening = np.exp(-costs.join[counts]), np.exp(-costs.open[counts])
    discount = 0.0 if abs(joining[0] - 1) < 1e-12 else float(1 - joining[0])
    urn = Urn(float(opening[0] - discount), discount)
    expected = np.maximum(urn.concentration + discount * counts, 0)
    if not (0 < urn.concentration < np.inf and np.allclose([joining, opening], [counts - discount, expected])):
        raise InputError(
            f"{user} cannot use the prior {prior.name!r} with these parameters. "
            "Use the prior crp with no penalty, or else --engine gibbs and a prior.concentration."
        )
    return urn


def with_mean_count(prior: Prior, clusters: int, rows: int) -> Prior:
    """With the concentration, from 1e-6 to 1e6, whose prior mean K is nearest to `clusters`."""
    urn, low, high = urn_of(prior, "--clusters"), -6.0, 6.0
    while high - low > 1e-9:
        middle = (low + high) / 2
        too_few = urn._replace(concentration=10**middle).mean_count(rows) < clusters
        low, high = (middle, high) if too_few else (low, middle)
    return prior.replace(concentration=10**high)
