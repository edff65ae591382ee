"""How many clusters: where the forms agree.

Likelihood alone keeps rising with K on a real table, because no cluster is exactly of any form. But each form cuts a
real group up in its own way, while all of them find the true gaps.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rwf.mixture.selection.fitting import Fit
from rwf.numerics.partitions import adjusted_rand
from rwf.plugin import Array

Fits = Mapping[int, Sequence[Fit]]
"""For each candidate number of clusters, one fit of each form."""

ROWS_TO_TELL = 8
"""A cluster needs about so many rows to be told from noise."""
_SHARPNESS = 4
_OVERLAP = 0.07
"""Components that share more of the smaller one's rows are one hill: equal normal ones 3⅓ standard deviations apart."""
_LEAST_WHOLE = 0.3
"""Where all components overlap, merging them says little, so it may count against a K only so far."""
_CONCURRENCE = 10.0
"""How much more plausible the best-agreed K is if the likelihood, left to itself, stops there too."""
_SATURATION = 1000.0
"""And how much more plausible a K is past which clusters add only what chance would. The form is then right."""
_CLEAR_GAIN = 25.0
"""In BIC. A small table runs out of evidence for more clusters whether or not the form is right."""
_CHANCE_GAIN = 1.2
"""In log-likelihood for each parameter: a little over AIC's price."""
_ACROSS_A_GAP = 0.02
"""Likewise how much less plausible a K is that would join clusters with empty space between them."""
_AT_THE_GAPS = 30.0
"""And how much more plausible a K is whose clusters all stand apart. Not 2, since one group is often far off."""
_FIRMNESS = 20
"""The plausibilities are held as firmly as shares seen in so many cases."""
_TRIALS = 2000


class Support(NamedTuple):
    """By candidate number of clusters."""

    support: dict[int, float]
    agreement: dict[int, float]

    @property
    def chosen(self) -> int:
        return max(self.support, key=self.support.__getitem__)

    @property
    def runners_up(self) -> list[int]:
        """Those with at least half the chosen one's support."""
        near = (count for count, share in self.support.items() if 2 * share >= self.support[self.chosen])
        return sorted(set(near) - {self.chosen})

    def evidence(self, rows: int) -> str:
        """Strong needs both the number and the partition to be beyond much doubt. On few rows, forms agree anyway."""
        if self.chosen == 1:
            return "none"
        if rows < ROWS_TO_TELL * self.chosen:
            return "weak"
        least = min(self.support[self.chosen] + 0.2, self.agreement[self.chosen])
        return "strong" if least >= 0.85 else "moderate" if least >= 0.6 else "weak"


def comparable(fits: Sequence[Fit]) -> list[Fit]:
    """Those whose likelihoods can be set against each other: of forms that may be drawn from, and of one measure."""
    drawn = drawn_from(fits)
    return [fit for fit in drawn if fit.a_density == drawn[0].a_density]


def leader(fits: Sequence[Fit]) -> Fit:
    return max(comparable(fits), key=lambda fit: fit.icl)


def likeliest(fits: Fits, criterion: str = "bic") -> int:
    return max(fits, key=lambda count: max(getattr(fit, criterion) for fit in comparable(fits[count])))


def agreement_of(fits: Sequence[Fit]) -> float:
    """Of the three fits that agree best with the nearer half of the others, since some forms will be plain wrong."""
    if len(fits) < 2:
        return 1.0
    indices = np.zeros((len(fits), len(fits)))
    for a, b in combinations(range(len(fits)), 2):
        indices[a, b] = indices[b, a] = max(adjusted_rand(fits[a].labels, fits[b].labels), 1e-3)
    return float(np.sort(np.sort(indices)[:, -(len(fits) // 2) :].mean(axis=1))[-3:].mean())


def weigh(fits: Fits, fewest: int) -> Support:
    """The support of each K above 1: how often it is the best bet, as the plausibilities are shaken at random.

    A K is plausible as far as it gains likelihood, the forms agree on it, it keeps overlapping components together and
    leaves few rows in doubt; under a prior of 1/K². The best bet is the K whose partition is nearest to the truth on
    average, so a K between two plausible ones can beat both. `fewest` is the number of groups with gaps between.
    """
    counts = np.array(sorted(set(fits) - {1}))
    agreement = np.array([agreement_of(fits[count]) for count in counts])
    scores = np.sqrt(_gains(fits, counts)) * agreement
    labels = [leader(fits[count]).labels for count in counts]
    merged = [_merged(max(own, key=lambda fit: fit.bic)) for own in zip(*map(drawn_from, fits.values()), strict=True)]
    whole = np.array([np.mean([adjusted_rand(own, other) for other in merged]) for own in labels]).clip(_LEAST_WHOLE)
    crisp = np.exp([-np.mean([fit.entropy / fit.rows for fit in drawn_from(fits[count])]) for count in counts])
    plausibility = ((scores + 1e-3) * np.sqrt(whole) * crisp) ** _SHARPNESS / counts**2
    plausibility[counts < fewest] *= _ACROSS_A_GAP
    plausibility[counts == fewest] *= _AT_THE_GAPS if fewest > 2 else 1
    best = int(np.where(counts < fewest, 0, scores).argmax())
    if counts[best] in {likeliest(fits), likeliest(fits, "icl")} - {counts[-1]} or len(fits[1]) == 1:
        plausibility[best] *= _CONCURRENCE
    plausibility[counts == saturated(fits)] *= _SATURATION
    nearness = np.array([[adjusted_rand(own, other) for other in labels] for own in labels])
    beliefs = np.random.default_rng(0).gamma(_FIRMNESS * plausibility / plausibility.sum(), size=(_TRIALS, len(counts)))
    wins = np.bincount((beliefs @ nearness).argmax(axis=1), minlength=len(counts)) / _TRIALS
    # What never wins is still ranked, by its plausibility.
    support = 0.9 * wins + 0.1 * plausibility / plausibility.sum()
    return Support(*(dict(zip(counts.tolist(), part.tolist(), strict=True)) for part in (support, agreement)))


def _gains(fits: Fits, counts: Array) -> Array:
    """Each K's gain in BIC over one cluster, as a share of the form's best gain; the mean over the forms."""
    bics = np.array([[fit.bic for fit in drawn_from(fits[count])] for count in (1, *counts)])
    gains = np.maximum(bics[1:] - bics[0], 0)
    return np.asarray((gains / np.maximum(gains.max(axis=0), 1e-9)).mean(axis=1))


def saturated(fits: Fits) -> int | None:
    """BIC's best K, if its last cluster gains well over BIC's price and further ones about what chance would."""
    best = max(comparable(fits[likeliest(fits)]), key=lambda fit: fit.bic)
    count = best.mixture.n_parameters(best.clusters)
    gains = {
        fit.clusters: (fit.log_likelihood - best.log_likelihood) / (fit.mixture.n_parameters(fit.clusters) - count)
        for own in fits.values()
        for fit in own
        if fit.form.name == best.form.name and fit.mixture.n_parameters(fit.clusters) != count
    }
    further = [gain for own, gain in gains.items() if own > best.clusters]
    fewer = [fit.bic for own in fits if own < best.clusters for fit in comparable(fits[own])]
    clear = bool(fewer) and best.bic > max(fewer) + _CLEAR_GAIN
    # A further cluster that loses likelihood is a poor optimum, which shows nothing.
    idle = len(further) > 1 and min(further) > -0.5 and np.mean(further) < _CHANCE_GAIN
    return best.clusters if clear and idle else None


def _merged(fit: Fit) -> Array:
    """The labels once components that overlap are one, the closest pair first (after Hennig 2010)."""
    membership = fit.membership.copy()
    while len(membership) > 1:
        sizes = membership.sum(axis=1)
        overlaps = np.triu(membership @ membership.T / np.minimum(sizes, sizes[:, None]), 1)
        if overlaps.max() < _OVERLAP:
            break
        kept, joined = np.unravel_index(overlaps.argmax(), overlaps.shape)
        membership[kept] += membership[joined]
        membership = np.delete(membership, joined, axis=0)
    return np.asarray(membership.argmax(axis=0))


def drawn_from(fits: Sequence[Fit]) -> list[Fit]:
    return [fit for fit in fits if not fit.form.votes_only]
