"""Step 3: which proposal to give, which others to offer, and how far to trust each."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rwf.mixture.selection.evidence import Evidence, Measures
from rwf.mixture.selection.judge import Judge, Network
from rwf.plugin import Array

STRONG, MODERATE = 0.8, 0.55
"""Of the expected accuracy. Strong evidence needs as much support, too."""
_SHARPNESS, _DOUBTING = 2.0, 1.0
"""Times the merits. The first makes the best bets in cross-validation, and the second the best alternatives to them."""
_MOST_FROM_REAL = 0.7
"""The share of the ranking from real tables, on a table that looks like them. Two opinions err less than either."""
_FOR_THE_COUNT = 0.03
"""What the right number of clusters is worth, in adjusted Rand index."""
_UNLIKE = 0.8
"""Partitions with a lower adjusted Rand index differ by more than their borders."""
_ALTERNATIVES = 2


class Verdict(NamedTuple):
    clusters: int
    proposal: int | None = None
    """None for one group, and where nothing was judged."""
    support: float = math.nan
    """The chance that this is the number of groups."""
    accuracy: float = math.nan
    """The adjusted Rand index that it is expected to have with the true groups."""
    agreement: float = math.nan
    """Its mean adjusted Rand index with the nearest proposals of other kinds."""
    has_valleys: bool = True
    """Whether the rows thin out between its clusters."""

    @property
    def evidence(self) -> str:
        return evidence_for(self.clusters, self.accuracy, self.support)


def evidence_for(clusters: int, accuracy: float, support: float) -> str:
    if clusters == 1 or math.isnan(accuracy):
        return "none"
    return "strong" if min(accuracy, support) >= STRONG else "moderate" if accuracy >= MODERATE else "weak"


@dataclass(frozen=True)
class Beliefs:
    """From the proposals' merits: each one's chance of being the best on offer, and what follows from those."""

    evidence: Evidence
    merits: Array

    def among(self, eligible: Array | bool = True, sharpness: float = _SHARPNESS) -> Array:
        merits = np.where(eligible, sharpness * self.merits, -np.inf)
        return np.asarray((odds := np.exp(merits - merits.max())) / odds.sum())

    def best_bet(self, eligible: Array) -> int:
        """The eligible proposal that is nearest to the others, each weighed by the belief in it."""
        return int(np.where(eligible, self.evidence.nearness @ self.among(eligible), -np.inf).argmax())

    def shortlist(self, eligible: Array | bool = True) -> Array:
        """The best bet at each number of clusters."""
        clusters = np.where(eligible, self.evidence.clusters, 0)
        return np.array([self.best_bet(clusters == count) for count in np.unique(clusters[clusters > 0])], int)

    @cached_property
    def measures(self) -> Measures:
        """With those of the beliefs, for the other networks."""
        (measures, nearness, clusters), belief = self.evidence, self.among()
        bets, at_count = nearness @ belief, np.bincount(clusters, belief)[clusters].clip(1e-4, 1 - 1e-4)
        found = {"bet": bets, "bet_behind": bets.max() - bets, "merit_behind": self.merits.max() - self.merits}
        found |= {"merit": self.merits, "count_odds": np.log(at_count / (1 - at_count)), "count_belief": at_count}
        return measures | found | {"finer_belief": (clusters > clusters[:, None]) @ belief}


def first_look(evidence: Evidence, merits: Array, real_merits: Array, grouping: Network) -> tuple[Beliefs, float]:
    """The beliefs under both rankings, blended by how much the table is like real ones; and the chance of one group."""
    measures = Beliefs(evidence, merits).measures
    chances = _chances(grouping, {name: values[[measures["bet"].argmax()]] for name, values in measures.items()})
    share = _MOST_FROM_REAL * chances["real"][0]
    return Beliefs(evidence, (1 - share) * merits + share * real_merits), float(chances["one"][0])


def _chances(network: Network, measures: Measures) -> Measures:
    return {name: 1 / (1 + np.exp(-log_odds)) for name, log_odds in network(measures).items()}


class Decision:
    def __init__(self, evidence: Evidence, judge: Judge, eligible: Array, one_group: bool = True) -> None:
        """Only `eligible` proposals may be given, and `one_group` only if that is true."""
        merits, real_merits = (own(evidence.measures)["merit"] for own in (judge.ranking, judge.real_ranking))
        self.beliefs, self._one = beliefs, one = first_look(evidence, merits, real_merits, judge.grouping)
        self._trust, best, clusters = _chances(judge.trust, beliefs.measures), beliefs.shortlist(), evidence.clusters
        # Each K is judged alone. What their chances leave of 1 is the chance of a number that nothing proposed.
        right = self._trust["right"][best]
        self._support = dict(zip(clusters[best].tolist(), (1 - one) * right / max(right.sum(), 1), strict=True))
        alone = Verdict(1, None, one, one, 1.0)
        self.by_count = {
            own.clusters: own for own in (alone, *map(self.verdict, (*best, *beliefs.shortlist(eligible))))
        }
        self.chosen = alone
        if eligible.any():
            support = np.array([self._support[count] for count in clusters.tolist()])
            worth = evidence.nearness @ beliefs.among(eligible) + _FOR_THE_COUNT * support
            self.chosen = self.verdict(int(np.where(eligible, worth, -np.inf).argmax()))
        self.alternatives = [] if (best_bet := self.chosen.proposal) is None else self._alternatives(best_bet, eligible)
        if one_group and best_bet is not None and one > max(self.chosen.accuracy, self.chosen.support):
            divisions = [self.chosen, *self.alternatives][:_ALTERNATIVES]
            self.chosen, self.alternatives = alone, divisions if one < STRONG else []

    def verdict(self, place: int) -> Verdict:
        measures, count = self.beliefs.measures, int(self.beliefs.evidence.clusters[place])
        accuracy, valleys = (1 - self._one) * self._trust["accuracy"][place], measures["valley_surety"][place] > 0
        return Verdict(
            count, int(place), float(self._support[count]), float(accuracy), measures["agree_top"][place], bool(valleys)
        )

    def _alternatives(self, chosen: int, eligible: Array) -> list[Verdict]:
        """Each adds most to the expected nearness of the best of those offered, and is unlike all before it."""
        nearness, belief = self.beliefs.evidence.nearness, self.beliefs.among(eligible, _DOUBTING)
        offered = [chosen]
        while (
            len(offered) <= _ALTERNATIVES
            and (unlike := eligible & ((held := nearness[offered].max(0)) < _UNLIKE)).any()
        ):
            offered.append(int(np.where(unlike, np.maximum(nearness, held) @ belief, -1).argmax()))
        return [self.verdict(place) for place in offered[1:]]
