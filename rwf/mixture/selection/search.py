"""The three steps in turn. Their random numbers are fixed, so that an answer belongs to the table and not to a seed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rwf.errors import InputError, counted
from rwf.execution.threads import Threads
from rwf.mixture.fitted import labels_under
from rwf.mixture.rows import Rows
from rwf.mixture.selection.decision import Decision, Verdict
from rwf.mixture.selection.evidence import Evidence, gather, likelihoods_of
from rwf.mixture.selection.forms import MOST_FITTED, FormFits, most_clusters
from rwf.mixture.selection.judge import packaged_judge
from rwf.mixture.selection.one_group import rival_measures
from rwf.mixture.selection.proposals import Proposal, propose, typical_form
from rwf.mixture.selection.refit import AnswerFits, following, likeliest
from rwf.mixture.selection.sample import SearchSample, points_of
from rwf.numerics.k_means import nearest
from rwf.numerics.partitions import adjusted_rand, renumbered
from rwf.plugin import Array, PointCloud

_AS_GOOD = 0.03
"""A refit may be so much less near to the likely proposals, in adjusted Rand index, and still stand for the winner."""
_LIKELY = 12
_PLAUSIBLE = 0.02
"""The least support of an alternative that a pilot may prefer to the answer."""
_NEAREST_WORK = 10**9
"""Rows times coordinates times the rows of the sample among which each finds its nearest."""


class Request(NamedTuple):
    """What the user has settled of the answer."""

    counts: Sequence[int] = ()
    """The numbers of clusters that it may have; if none, any."""
    min_share: float = 0.0
    alternative: int = 0
    guide: Array | None = None
    """Labels of the table's rows to follow, with no search."""
    ellipsoids: bool = False
    """Whether clusters are to be Gaussians of one covariance. That model then picks among the plausible answers."""


class Offer(NamedTuple):
    points: PointCloud
    proposals: list[Proposal]
    evidence: Evidence


@dataclass(frozen=True)
class Answer:
    sample: SearchSample
    fits: FormFits
    refit: AnswerFits
    verdict: Verdict
    by_count: dict[int, Verdict]
    alternatives: list[Verdict] = field(default_factory=list)
    offer: Offer | None = None

    def source(self, verdict: Verdict) -> str:
        if verdict is self.verdict or verdict.proposal is None or self.offer is None:
            return (self.refit.fits[0] if verdict is self.verdict else self.fits.best(1)).mixture.form.name
        return self.offer.proposals[verdict.proposal].source

    def labels(self, verdicts: Sequence[Verdict]) -> Array:
        """(verdict, row), for the whole table. A row beyond the sample goes by the fit, or by its nearest there."""
        table, proposals = Rows(self.sample.table.x), self.offer.proposals if self.offer else []
        own = [None if verdict.proposal is None else proposals[verdict.proposal] for verdict in verdicts]
        fits = [self.refit.fits[0] if v is self.verdict else p and p.fit for v, p in zip(verdicts, own, strict=True)]
        labels = np.zeros((len(verdicts), table.x.shape[0]), np.min_scalar_type(-max(self.by_count) - 1))
        if fitted := [place for place, fit in enumerate(fits) if fit]:
            labels[fitted] = labels_under([fit for fit in fits if fit], table)
        if others := {place: one.labels for place, one in enumerate(own) if one and place not in fitted}:
            labels[list(others)] = np.array([*others.values()], labels.dtype)[:, self._nearest_points(table)]
        return labels

    def _nearest_points(self, table: Rows) -> Array:
        assert self.offer is not None
        z, form, places = self.offer.points.z, typical_form(self.fits), np.full(table.x.shape[0], -1)
        places[self.sample.rows[: len(z)]] = np.arange(len(z))
        z = z[: max(_NEAREST_WORK // (len(places) * z.shape[1]), 5 * max(self.by_count))]
        for span, rows in table.parts():
            if (unplaced := places[span] < 0).any():
                x = rows.x[unplaced]
                places[span][unplaced] = nearest(points_of(form, x, np.ones(x.shape[0])).z, z)
        return places


def examine(sample: SearchSample, fits: FormFits, counts: Sequence[int] = ()) -> Offer | None:
    """The proposals and the evidence about them; None if the rows allow no two clusters."""
    fits.climb(max([2, *(count for count in counts if count <= MOST_FITTED)]))
    points, proposals = propose(sample, fits, counts, fits.threads)
    if not proposals:
        return None
    fits.threads.progress.stage("Weighing the proposals")
    likelihoods = likelihoods_of(fits, proposals, rival_measures(sample, fits))
    return Offer(points, proposals, gather(points, proposals, likelihoods))


def search(sample: SearchSample, threads: Threads, request: Request) -> Answer:
    fits, counts = FormFits(sample, threads), request.counts
    if request.guide is not None:
        return _guided(sample, fits, renumbered(request.guide[sample.rows]), int(request.guide.max()) + 1)
    fewest, room = min(counts, default=1), most_clusters(len(sample.rows))
    by_likelihood = len(counts) == 1 and (fewest == 1 or (sample.loss.is_specified and fewest <= MOST_FITTED))
    if room < max(fewest, 2) or by_likelihood or not (offer := examine(sample, fits, counts)):
        return _unjudged(sample, fits, fewest, request)
    eligible = np.array([_is_eligible(own, request, offer.points, sample) for own in offer.proposals])
    if not eligible.any() and fewest > 1:
        return _unjudged(sample, fits, fewest, request)
    decision = Decision(offer.evidence, packaged_judge(), eligible, one_group=fewest == 1)
    offered = [decision.chosen, *decision.alternatives]
    _require_alternative(request, len(offered) - 1)
    if request.ellipsoids and decision.alternatives and decision.chosen.clusters > 1:
        plausible = [offered[0], *(own for own in offered if own.support > _PLAUSIBLE)]
        scores = offer.evidence.measures["shared_icl"]
        offered = [max(plausible, key=lambda own: scores[own.proposal])]
    verdict = offered.pop(request.alternative)
    threads.progress.stage(f"Fitting {counted(verdict.clusters, 'cluster')}")
    refit = likeliest(fits, 1) if verdict.proposal is None else _refit(sample, fits, offer, decision, verdict.proposal)
    return Answer(sample, fits, refit, verdict, decision.by_count | {verdict.clusters: verdict}, offered, offer)


def _refit(sample: SearchSample, fits: FormFits, offer: Offer, decision: Decision, winner: int) -> AnswerFits:
    """A fit stands for the winner if it is as good a bet among the proposals like it."""
    belief = decision.beliefs.among(offer.evidence.clusters == offer.evidence.clusters[winner])
    belief *= offer.evidence.nearness[winner].clip(0) ** 4
    likely = np.argsort(-belief)[:_LIKELY]

    def bet(labels: Array) -> float:
        indices = [adjusted_rand(labels, offer.proposals[place].labels) for place in likely]
        return float(np.average(indices, weights=belief[likely]))

    aim = bet(labels := offer.proposals[winner].labels) - _AS_GOOD
    return following(sample, fits, offer.points, labels, lambda found: aim - bet(found))


def _guided(sample: SearchSample, fits: FormFits, labels: Array, clusters: int) -> Answer:
    if labels.max() + 1 != clusters or clusters == 1:  # some cluster has no row in the sample
        return _unjudged(sample, fits, clusters, Request())
    fits.fit(1)
    points = sample.points(typical_form(fits), max(len(fits.fitters.weights), 100 * clusters))
    aim, labels = 1 - 2 * _AS_GOOD, labels[: len(points)]
    refit = following(sample, fits, points, labels, lambda found: aim - adjusted_rand(found, labels))
    return Answer(sample, fits, refit, verdict := Verdict(clusters), {clusters: verdict})


def _unjudged(sample: SearchSample, fits: FormFits, clusters: int, request: Request) -> Answer:
    _require_alternative(request, 0)
    if clusters not in fits.at:
        fits.climb(clusters, most=clusters)
    refit = likeliest(fits, clusters)
    if np.exp(refit.fits[0].parameters.log_shares).min() < request.min_share:
        raise InputError(
            f"No division into {counted(clusters, 'cluster')} or more was found whose smallest has "
            f"{request.min_share:.0%} of the rows. Lower --min-share, or allow fewer clusters."
        )
    return Answer(sample, fits, refit, verdict := Verdict(clusters), {clusters: verdict})


def _is_eligible(proposal: Proposal, request: Request, points: PointCloud, sample: SearchSample) -> bool:
    if (request.counts and proposal.clusters not in request.counts) or (
        request.ellipsoids and proposal.kind in ("graph", "density")
    ):
        return False
    if sample.loss.is_specified and proposal.clusters <= MOST_FITTED and proposal.kind != "mixture":
        return False
    if _is_latent_class_model(request, points) and not (proposal.fit and not proposal.fit.form.votes_only):
        return False
    return bool(np.bincount(proposal.labels, points.weights).min() >= request.min_share * len(points))


def _is_latent_class_model(request: Request, points: PointCloud) -> bool:
    """A number of clusters for a table of categories names one, and its fit is what a study expects to get."""
    return len(request.counts) == 1 and request.counts[0] <= MOST_FITTED and not points.continuous.size


def _require_alternative(request: Request, offered: int) -> None:
    if request.alternative > offered:
        raise InputError(
            f"There is no alternative {request.alternative}: the search offers {counted(offered, 'other answer')}. "
            "Leave out --alternative, or give --clusters."
        )
