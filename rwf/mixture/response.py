"""How an optimum responds to a small change in the weights of the rows.

Near an optimum, EM is nearly a linear map J of the sufficient statistics. Along an eigenvector of J with the rate λ, a
step goes only 1 − λ of the way. All draws share J to first order, so its slow directions are learnt once, by block
Lanczos iteration on finite differences, and a step is then lengthened along each of them by 1 / (1 − λ). The other
directions are too many to learn, and share their mean rate. That is far from 0 where cells are missing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rwf.mixture.model import Mixture, Parameters, Statistics
from rwf.plugin import Array

FLATTEST = 0.002
"""No step of EM is taken to go less of the way than this."""
_HELD_OUT = 4
PROBES = 16 + _HELD_OUT
"""Directions that are tried in one E step, and those that then measure the mean rate of what was not learnt."""
_FLAT = 0.3
"""Where a step goes less of the way than this, it magnifies small errors enough to show in the draws' spread."""
_SLOW = 0.5
_QUICK = 0.05
"""Rates above the first are always sought. Those between are, if a step leaves more than `_LEFT` of a typical move."""
_LEFT = 0.003
"""A third of the default tolerance."""
_SPANNED = 1 / 8
"""Quick directions are many, so finding them helps only if the probes can span this share of all."""
_NUDGE = 0.1
"""In standard errors: small enough for J to be linear, and far above the rounding of single precision."""
_INFINITESIMAL = 1e-4
"""For differences of the M step alone, which is in double precision."""
_SKEWED = 0.05
"""J is symmetric, to about 0.01 in sound probes. Their errors grow with every round, and would show as rates near 1."""
_INDEPENDENT = 1e-4
"""A probe that adds less squared length than this to the others is rounding."""


class Response(NamedTuple):
    """A *move* is (2, statistic): a change in the statistics, and the change in their coefficients that it makes.

    The product of the two is its squared length, in the standard errors that rows of known cluster would give.
    """

    point: Array
    """The statistics at the optimum."""
    directions: Array
    """Moves of length 1."""
    rates: Array
    other_rate: float = 0.0

    @classmethod
    def none_at(cls, sums: Statistics) -> "Response":
        """With no slow direction."""
        return cls(point := flat(sums), np.zeros((0, 2, point.size)), np.zeros(0))

    @property
    def firmness(self) -> float:
        """1, or less in proportion as the slowest direction is flatter than `_FLAT`."""
        return float(min(1, (1 - self.rates.max(initial=0)) / _FLAT))

    def beyond(self, changes: Array) -> Array:
        """How much further than these changes in the statistics EM would go in the end."""
        along = changes @ self.directions[:, 1].T * self._stretches(1)
        return np.asarray(along @ self.directions[:, 0] + changes * (1 / (1 - self.other_rate) - 1))

    def whole_gain(self, changes: Array, gain: Array) -> Array:
        """What a step with this `gain` would gain if it went that much further."""
        along = (changes @ self.directions[:, 1].T) ** 2 @ self._stretches(2)
        return np.asarray(gain / (1 - self.other_rate) ** 2 + along / 2)

    def lengthened(self, moves: Array, which: Array) -> Array:
        along = _combined(moves[:, 0] @ self.directions[:, 1].T * self._stretches(1), self.directions)
        return np.where(which[:, None, None], moves / (1 - self.other_rate) + along, moves)

    def _stretches(self, power: int) -> Array:
        """Of each direction, beyond that of the others."""
        return np.asarray((1 - self.rates) ** -power - (1 - self.other_rate) ** -power)


def response_at(
    mixture: Mixture,
    optimum: Parameters,
    sums: Statistics,
    probed: Statistics,
    sweep: Callable[[Parameters], Statistics],
    rounds: int,
) -> Response:
    """`sums` are the optimum's, `probed` those under other weights, and `sweep` is an E step at unchanged weights."""
    point = flat(sums)

    def fitted(changes: Array) -> Parameters:
        return maximized(mixture, point + changes, sums, optimum.take(np.zeros(len(changes), int)))

    def as_moves(changes: Array) -> Array:
        slopes = (coefficients(mixture, fitted(_INFINITESIMAL * changes), sums) - origin) / _INFINITESIMAL
        return np.asarray(np.nan_to_num(np.stack([changes, slopes], axis=1), posinf=0, neginf=0))

    def after_a_step(moves: Array) -> Array | None:
        if not len(moves) or not is_finite(nudged := fitted(_NUDGE * moves[:, 0])).all():
            return None
        return as_moves((flat(sweep(nudged)) - image) / _NUDGE)

    origin, image = coefficients(mixture, centre := fitted(0 * point), sums), flat(sweep(centre))
    basis = images = np.zeros((0, 2, point.size))
    spans_many = rounds * PROBES > _SPANNED * point.size
    (held_out, moves), least = np.split(as_moves(flat(probed) - point), [_HELD_OUT]), _SLOW
    for done in range(rounds):
        if (stepped := after_a_step(moves := _apart_from(basis, moves))) is None:
            break
        if np.abs(stepped[:, 0] @ basis[:, 1].T - moves[:, 1] @ images[:, 0].T).max(initial=0) > _SKEWED:
            break
        basis, images, moves = np.concatenate([basis, moves]), np.concatenate([images, stepped]), stepped
        if not done and np.vecdot(moves[:, 0], moves[:, 1]).mean() > _LEFT and spans_many:
            least = _QUICK
        # It takes a round for a lone slow direction to stand out of the probes.
        if done and least == _SLOW and not len(_orthonormal(images, images, _SLOW**2)[1]):
            break
    # Nyström's approximation, J ≈ JV·(VᵀJV)⁻¹·(JV)ᵀ, gains half a round on that of Rayleigh and Ritz.
    factors = _orthonormal(images, basis, _QUICK / 5)[0]
    directions, rates = _orthonormal(factors, factors, least)
    stepped = after_a_step(others := _apart_from(directions, held_out))
    other_rate = 0.0 if stepped is None else np.vecdot(others[:, 1], stepped[:, 0]).mean().clip(0, _SLOW)
    return Response(point, directions, np.minimum(rates, 1 - FLATTEST), float(other_rate))


def flat(statistics: Statistics) -> Array:
    """(fit, statistic)"""
    parts = np.concatenate([statistics.sizes[:, :, None], *statistics.blocks], axis=2)
    return np.asarray(parts.reshape(len(parts), -1))


def coefficients(mixture: Mixture, parameters: Parameters, like: Statistics) -> Array:
    """(fit, statistic): what the expected log-likelihood multiplies the statistics by, but for a constant."""
    each = zip(mixture.families, parameters.blocks, like.blocks, strict=True)
    blocks = tuple(family.coefficients(own, sums.shape[2]) for family, own, sums in each)
    return flat(Statistics(parameters.log_shares, blocks))


def maximized(mixture: Mixture, points: Array, like: Statistics, previous: Parameters) -> Parameters:
    """The M step from `flat` statistics. A fit is not finite where no rows could have had them."""
    ends = np.cumsum([1, *(sums.shape[2] for sums in like.blocks)])
    sizes, *blocks = np.split(points.reshape(len(points), -1, ends[-1]), ends[:-1], axis=2)
    try:
        with np.errstate(all="ignore"):
            return mixture.maximize(Statistics(sizes[:, :, 0], tuple(blocks)), previous)
    except np.linalg.LinAlgError:
        found = previous.take(fits := np.arange(len(points)))
        found.log_shares[:] = np.nan
        for half in np.array_split(fits, 2) if len(fits) > 1 else ():
            found.put(half, maximized(mixture, points[half], like, previous.take(half)))
        return found


def is_finite(parameters: Parameters) -> Array:
    return np.asarray(
        np.isfinite(sum(own.sum(axis=(1, 2)) for own in parameters.blocks) + parameters.log_shares.sum(1))
    )


def _combined(amounts: Array, moves: Array) -> Array:
    return np.asarray(amounts @ moves.reshape(-1, 2 * moves.shape[2])).reshape(len(amounts), *moves.shape[1:])


def _apart_from(basis: Array, moves: Array) -> Array:
    """What the moves add to an orthonormal basis, made orthonormal too."""
    moves = moves - _combined(moves[:, 0] @ basis[:, 1].T, basis)
    return _orthonormal(moves, moves, _INDEPENDENT)[0]


def _orthonormal(moves: Array, others: Array, least: float) -> tuple[Array, Array]:
    """The moves, combined so that their products with the `others` are the identity; and the eigenvalues of those."""
    products = moves[:, 0] @ others[:, 1].T
    values, vectors = np.linalg.eigh((products + products.T) / 2)
    kept = values > least
    return _combined((vectors[:, kept] / np.sqrt(values[kept])).T, moves), values[kept]
