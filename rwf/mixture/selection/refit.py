"""From the partition that won to the mixtures that draws begin from.

EM that begins at the partition may stay near it, and then the likeliest such fit stands for it. Otherwise no form has
clusters of that shape. The surest rows are then *anchored* to their clusters, and each cluster gets as many components
as it needs to follow its rows. Where rows are scattered between the clusters, the background may take those.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from rwf.mixture.fitted import FittedMixture
from rwf.mixture.rows import Rows
from rwf.mixture.selection.fitting import Fit, comparable, leader, membership_of
from rwf.mixture.selection.forms import FormFits, FormFitters
from rwf.mixture.selection.sample import SearchSample
from rwf.numerics.k_means import k_means
from rwf.numerics.partitions import adjusted_rand, matching
from rwf.plugin import Array, PointCloud

_ROWS_A_CLUSTER = 100
_MANY_CELLS = 2 * 10**6
"""Rows times clusters, past which only rigid forms are fitted."""
_PIECES = (1, 3, 6, 12)
"""The mean numbers of components in a cluster that are tried."""
_MOST_COMPONENTS, _ROWS_A_COMPONENT = 80, 8
_ANCHORED = 0.9
"""The responsibility past which a row is anchored. Other rows may move, and that is the doubt that the draws show."""
_BORDER_ROWS = 0.04
"""What anchored fits may fall short by. More components would only trace the chance of a proposal's borders."""
_SHARPNESS = 4
"""A form's share of the draws follows this power of its agreement with the leading form."""
_LEAST_SHARE = 0.04
"""A form with less would add little but the cost of batches of its own."""
_DECISIVE = 10.0
"""A difference in BIC, on the scale of the log-likelihood, that leaves no doubt."""
_SAME = 0.8
"""Optima that agree as well as this differ by a border, which a draw's own steps move."""
_MOST_OPTIMA, _CHEAP_CELLS = 3, 10_000
_VESTIGE = 0.1
_REACH = 3.0
"""In standard deviations, under random weights, of the difference between two optima's log-likelihoods."""
_FEW_COLUMNS = 3
"""In so few, the density can be seen: a fit must follow it, and scattered rows stand out."""
_FAR_BETTER = 0.1
"""In BIC for each row: a third of what one Gaussian loses on an evenly filled disc."""
_LEAST_NOISE = 0.02
_THINNER = 2.5
"""Times the usual distance to a row's neighbours. It only starts the background off; the likelihood decides."""

Shortfall = Callable[[Array], float]


class _Aim(NamedTuple):
    loss_of: Shortfall
    follows_density: bool
    """Whether a fit that will do gives way to one of more components that fits far better."""
    only_free: bool = False


class _Attempt(NamedTuple):
    first: Fit
    forms: list[Fit]
    anchored: bool


class AnswerFits(NamedTuple):
    fits: list[FittedMixture]
    """The leading one first. The others' clusters are in the order of those that they match."""
    shares: list[float]
    """Of the draws. Fits of no share are other optima of the leading form, and compete for its draws."""
    anchored: bool = False

    def anchors(self, table: Rows) -> Array | None:
        """For each row of the table, the cluster that it is held in while a mixture is fitted, or −1."""
        if not self.anchored:
            return None
        anchors = np.empty(table.x.shape[0], np.int32)
        for span, rows in table.parts():
            found = self.fits[0].expect(rows)
            sure = found.odds[0].max(axis=0) * found.inside[0] > _ANCHORED * found.total[0]
            anchors[span] = np.where(sure, found.odds[0].argmax(axis=0), -1)
        return anchors


def likeliest(fits: FormFits, clusters: int) -> AnswerFits:
    """By likelihood alone, with more starts."""
    found = [fit for fit in fits.at[clusters] if not fit.form.votes_only]
    optima = _optima(fits.fitters, first := leader(found), found, afresh=True)
    if (best := max(optima, key=lambda fit: fit.log_likelihood)) is not first:  # so all forms missed it
        again = (fits.fitters.of(fit).best_of([best.membership]) for fit in found)
        found = [max(pair, key=lambda fit: fit.log_likelihood) for pair in zip(found, again, strict=True)]
    return _blend(best, _optima(fits.fitters, best, optima)[1:], found, by_likelihood=False)


def following(
    sample: SearchSample, fits: FormFits, points: PointCloud, labels: Array, loss_of: Shortfall
) -> AnswerFits:
    """`labels` are those of the points. `loss_of` other labels is at most 0 if they will do as well."""
    clusters, fitters = int(labels.max()) + 1, fits.fitters
    rows = min(max(len(labels), _ROWS_A_CLUSTER * clusters), len(sample.rows))
    if rows > len(fitters.weights):
        able = [form for form in sample.design.forms if not form.votes_only]
        able = [form for form in able if form.rigid or rows * clusters <= _MANY_CELLS] or able
        fitters = FormFitters(sample, able, sample.table.x[sample.rows[:rows]], fits.threads.stop)
    earlier = [fit for fit in fits.at.get(clusters, ()) if fitters is fits.fitters and not fit.form.votes_only]
    is_right = fits.is_saturated and fits.likeliest() == clusters
    visible = points.z.shape[1] <= _FEW_COLUMNS and not (points.discrete.size or is_right or sample.loss.is_specified)
    found = _attempt(fitters, points, labels, _Aim(loss_of, visible, sample.loss.is_specified), earlier)
    if visible and (scattered := _scattered(points, labels)).mean() > _LEAST_NOISE:
        noisy, aim = fitters.with_outlier_share(scattered.mean()), lambda own: loss_of(np.where(scattered, labels, own))
        other = _attempt(noisy, points, np.where(scattered, -1, labels), _Aim(aim, True), [])
        found, fitters = (other, noisy) if other.first.bic > found.first.bic + _DECISIVE else (found, fitters)
    first, forms, anchored = found
    if anchored:
        return _blend(first, [], forms if first.components == clusters else [], False)._replace(anchored=True)
    rivals = [fit for fit in _optima(fitters, first, earlier)[1:] if fit.log_likelihood < first.log_likelihood]
    return _blend(first, rivals, forms, is_right)


def _attempt(fitters: FormFitters, points: PointCloud, labels: Array, aim: _Aim, earlier: list[Fit]) -> _Attempt:
    """The likeliest of the first fits that will do: free ones, and then anchored ones. If none will, the nearest."""
    start = np.pad(labels, (0, len(fitters.weights) - len(labels)), constant_values=-1)
    free = [fitter.best_of([membership_of(start, labels.max() + 1)]) for fitter in fitters.drawable]
    best, least = _Attempt(free[0], free, False), math.inf
    for forms in chain([free], () if aim.only_free else _anchored(fitters, points, labels, start)):
        fits = forms + earlier * (forms is free)
        slack = _BORDER_ROWS * (forms is not free and not aim.follows_density)
        losses = [max(aim.loss_of(fit.labels[: len(labels)]) - slack, 0) for fit in fits]
        near = [fit for fit, loss in zip(fits, losses, strict=True) if not loss] or fits * aim.only_free
        first = leader(near) if near else fits[np.argmin(losses)]
        if least == 0 and not (near and first.bic > best.first.bic + _FAR_BETTER * first.rows):
            break
        if min(losses) <= least:
            best, least = _Attempt(first, forms, forms is not free), min(losses)
        if near and not aim.follows_density:
            break
    return best


def _scattered(points: PointCloud, labels: Array) -> Array:
    """The rows that lie far more thinly than most of their cluster."""
    reach = points.neighbours[1][:, :5].mean(axis=1)
    usual = np.array([np.median(reach[labels == cluster]) for cluster in range(labels.max() + 1)])
    return np.asarray(reach > _THINNER * usual[labels])


def _anchored(fitters: FormFitters, points: PointCloud, labels: Array, anchors: Array) -> Iterator[list[Fit]]:
    """Each form, with more and more components."""
    sizes, most = np.bincount(labels[labels >= 0]), min(_MOST_COMPONENTS, len(labels) // _ROWS_A_COMPONENT)
    spreads = np.array([points.z[labels == cluster].var(axis=0).sum() ** 0.5 + 1e-9 for cluster in range(len(sizes))])
    for total in sorted({max(min(pieces * len(sizes), most), len(sizes)) for pieces in _PIECES}):
        # A cluster's need of components grows with its rows and with its extent.
        need = np.sqrt(sizes) * spreads
        counts = 1 + np.minimum((total - len(sizes)) * need / need.sum(), sizes // _ROWS_A_COMPONENT).round().astype(
            int
        )
        start, owners = np.full(len(anchors), -1), np.repeat(np.arange(len(sizes)), counts)
        for cluster, count in enumerate(counts.tolist()):
            rows, rng = np.flatnonzero(labels == cluster), np.random.default_rng(cluster)
            start[rows] = counts[:cluster].sum() + k_means(points.z[rows], points.weights[rows], count, 2, rng)
        starts, found = [membership_of(start, len(owners))], []
        for fitter in fitters.drawable:
            shares = replace(fitter.mixture.shares, owners=owners if len(owners) > len(sizes) else None)
            found.append(replace(fitter, mixture=replace(fitter.mixture, shares=shares)).best_of(starts, anchors))
        yield found


def _optima(fitters: FormFitters, first: Fit, others: Sequence[Fit], afresh: bool = False) -> list[Fit]:
    """`first`, and other optima of its form that some weights would prefer: from where others ended, or `afresh`."""
    fitter, clusters, kept, tried = fitters.of(first), first.clusters, [first], [first.labels]
    starts, points = [fit.labels for fit in others], fitters.points[first.form.scale]
    rounds = (3 if math.prod(fitters.rows.x.shape) < _CHEAP_CELLS else 1) * (afresh and clusters > 1)
    starts += [points.k_means(view, clusters, 1, seed=1 + own) for own in range(rounds) for view in points.views]
    for labels in starts:
        if len(kept) == _MOST_OPTIMA or any(adjusted_rand(labels, other) > _SAME for other in tried):
            continue
        tried.append(labels)
        fit = fitter.best_of([membership_of(labels, clusters)])
        lead = np.subtract(*(own.expect(fitter.rows).log_density[0] for own in (first, fit))) * fitters.weights
        distinct = all(adjusted_rand(fit.labels, other.labels) < _SAME for other in kept)
        # One that gives up a cluster to a few stray rows has no clusters to match with the first's.
        distinct &= afresh or fit.membership.sum(axis=1).min() > _VESTIGE * first.membership.sum(axis=1).min()
        if distinct and lead.sum(dtype=float) < _REACH * lead.std(dtype=float) * math.sqrt(len(lead)):
            kept.append(fit)
    return kept


def _blend(first: Fit, rivals: Sequence[Fit], forms: Sequence[Fit], by_likelihood: bool) -> AnswerFits:
    """Each covariance may be right about some rows. Only if some form is right can the likelihood judge them."""
    close = [fit for fit in comparable([first, *forms]) if fit.bic > first.bic - _DECISIVE]
    scales = {fit.form.scale for fit in close}  # scales cost no parameters, so the likelihood can always judge those
    others = close if by_likelihood else [fit for fit in forms if fit.form.scale in scales]
    others = [fit for fit in others if fit.form.name != first.form.name and first.clusters > 1]
    weights = np.array([1.0, *(max(adjusted_rand(first.labels, fit.labels), 0) ** _SHARPNESS for fit in others)])
    weights[weights < min(_LEAST_SHARE * weights.sum(), 1)] = 0
    shares = (weights / weights.sum()).tolist()
    found = [*((fit, 0.0) for fit in rivals), *(own for own in zip(others, shares[1:], strict=True) if own[1])]
    orders = (matching(first.membership @ fit.membership.T)[1] for fit, _ in found)
    fits = (
        FittedMixture(own.mixture, own.parameters.reordered(order))
        for (own, _), order in zip(found, orders, strict=True)
    )
    return AnswerFits(
        [FittedMixture(first.mixture, first.parameters), *fits], [shares[0], *(share for _, share in found)]
    )
