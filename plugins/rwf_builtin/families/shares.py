"""Shares of one whole, by the α-transformation (Tsagris, Preston and Wood 2011): u ∝ (mean·x)^α, less one part.

As α falls to 0 these become the log ratios, and at 1 they are weighted shares.
Near ⅓, a Dirichlet is about normal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rwf.plugin import Array
from rwf_builtin.families.coordinates import Coordinates

_POWERS = (0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class ShareCoordinates(Coordinates):
    """Other coordinates, of a table whose shares are first transformed. The largest part follows from the rest."""

    inner: Coordinates
    parts: Array
    """Their columns, the largest last."""
    whole: float
    offset: float
    """Added to every share, so that 0 has a place."""
    power: float
    means: Array
    """Of the parts. Weighing by them makes the divisor vary least, so that it bends a group least."""

    @classmethod
    def learn(cls, x: Array, parts: Array) -> "ShareCoordinates":
        """With the power under which one normal group is likeliest. `around` gives it its inner coordinates."""
        shares = x[:, parts][~np.isnan(x[:, parts]).any(axis=1)]
        whole, order = float(np.median(shares.sum(axis=1))), np.argsort(shares.mean(axis=0), kind="stable")
        # Zeros are shares too small to be seen, so they lie below about as many of those that were.
        offset = float(np.quantile(shares[shares > 0], (shares <= 0).mean() / 2)) / whole / 2
        empty, means = np.zeros(0), shares.mean(axis=0)[order] / whole + offset
        tried = [cls("", empty, Coordinates("", empty), parts[order], whole, offset, power, means) for power in _POWERS]
        return max(tried, key=lambda own: own._normal_likelihood(shares[:, order]))

    def around(self, inner: Coordinates) -> "ShareCoordinates":
        return replace(self, name=inner.name, rounding=inner.rounding, inner=inner)

    def __call__(self, x: Array) -> Array:
        return self.inner(self.opened(x))

    def opened(self, x: Array) -> Array:
        """With the shares transformed, and without the last."""
        x = x.astype(float)
        x[:, self.parts] = self._transformed(x[:, self.parts])[0]
        return np.delete(x, self.parts[-1], axis=1)

    def log_jacobian(self, x: Array) -> Array:
        return np.asarray(
            self.inner.log_jacobian(self.opened(x)) + np.nan_to_num(self._transformed(x[:, self.parts])[1])
        )

    def _transformed(self, shares: Array) -> tuple[Array, Array]:
        """And the log Jacobian. One missing share follows from the others; with more, a row has none."""
        missing, free = np.isnan(shares), len(self.parts) - 1
        rest = self.whole - np.nansum(shares, axis=1, keepdims=True)
        shares = np.where(missing & (missing.sum(axis=1, keepdims=True) == 1), rest, shares)
        shares = np.maximum(shares, 0) / self.whole + self.offset
        shares /= shares.sum(axis=1, keepdims=True)
        powers = (shares * self.means) ** self.power
        powers /= powers.sum(axis=1, keepdims=True)
        stretch = math.log(self.power / self.whole / (1 + len(self.parts) * self.offset))
        return powers, np.log(powers / shares).sum(axis=1) + free * stretch

    def _normal_likelihood(self, shares: Array) -> float:
        powers, log_jacobian = self._transformed(shares)
        free = powers[:, :-1]
        # Without several rows for each part, a covariance would be nearly singular.
        variances = (
            np.linalg.eigvalsh(np.atleast_2d(np.cov(free.T))) if len(free) > 3 * len(free.T) else free.var(axis=0)
        )
        return float(log_jacobian.mean() - np.log(np.maximum(variances, 1e-12 * variances.max())).sum() / 2)


def with_shares(x: Array, wholes: list[Array], learn: Callable[[Array], list[Coordinates]]) -> list[Coordinates]:
    """What `learn` gives for the table once each of these sets of columns is transformed."""
    if not wholes:
        return learn(x)
    shares = ShareCoordinates.learn(x, wholes[0])
    others = [parts - (parts > shares.parts[-1]) for parts in wholes[1:]]
    return [shares.around(inner) for inner in with_shares(shares.opened(x), others, learn)]
