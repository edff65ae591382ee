"""Rows that are sure of their cluster, so that a draw's steps need not measure them against the others."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rwf.engines.mixture.chunks import Chunks
from rwf.mixture.fitted import FittedMixture
from rwf.mixture.model import Mixture
from rwf.plugin import Array

_SURE = 1e-3
"""A row with less doubt than this may be settled: it then counts only in its own cluster, and is checked at the end.

At 1e-2, the borders between clusters that overlap heavily move visibly less from draw to draw than they should.
"""
_CERTAIN = 1e-7
"""With less, a row keeps its label in every draw that passes that check."""
_SETTLED_ROWS = 200
"""For each cluster of each form, since forms are stepped apart. With fewer, their calls cost more than they save."""
_STRAYED = 0.15
"""The weight that settled rows may have outside their clusters, as a share of what reweighting does to a cluster's."""


class Sureness(NamedTuple):
    """Of each row, under one fit."""

    component: Array
    """The one that it is sure of, or −1."""
    certain: Array
    rivals: Array
    """(component, component): whether any row that is sure of the first has a chance of the second."""


def stray_limit(rows: int, clusters: int) -> float:
    """A draw whose settled rows have more weight outside their clusters is made again with no row settled."""
    return _STRAYED * math.sqrt(rows / clusters)


def sureness(fitted: FittedMixture, chunks: Chunks, firmness: float = 1.0) -> Sureness:
    """The surest rows are settled until their doubt adds up to half the limit, which leaves a draw the other half.

    Settling moves a flat optimum further, so doubt between components must be less by the square of `firmness`.
    None is if a family has no sums to which one cluster's could be added. An anchor rules out other clusters while
    a draw is fitted, and so makes a row sure, but not when labels are sampled, and so does not make it certain.
    """
    mixture, parameters, parts, summed = fitted.mixture, fitted.parameters, [], None
    rivals = np.eye(fitted.components, dtype=bool)
    for chunk in chunks:
        found = free = mixture.expect(rows := mixture.encode(chunk.rows), parameters)
        if (anchors := chunks.anchors_of(chunk)) is not None:
            found = mixture.expect(rows._replace(known=anchors), parameters)
        summed = mixture.gather(rows, found.odds, found.latent).summed if summed is None else summed
        component, doubt = found.odds[0].argmax(axis=0).astype(np.int32), 1 - found.inside[0] / found.total[0]
        doubt[1 - 1 / found.total[0] > _SURE * firmness**2] = 1
        possible = free.odds[0] > _CERTAIN
        possible[component, np.arange(len(component))] = True
        others, places = np.nonzero(possible & (doubt < _SURE))
        rivals[component[places], others] = True
        parts.append((component, doubt, possible.sum(axis=0) == 1))
    clusters, doubts, certain = map(np.concatenate, zip(*parts, strict=True))
    ranked = np.sort(doubts)
    beyond = ranked[np.cumsum(ranked, dtype=float) > stray_limit(len(ranked), parameters.log_shares.size) / 2]
    return Sureness(np.where(bool(summed) & (doubts < beyond.min(initial=_SURE)), clusters, -1), certain, rivals)


def incomplete_rows(mixture: Mixture, chunks: Chunks) -> Array:
    """Those that lack a number. What it adds to the sums changes with the fit, so they cannot be summed once."""
    incomplete = np.zeros(len(chunks.order), bool)
    for block in (block for block in mixture.form.blocks if block.family.continuous):
        for chunk in chunks if isinstance(chunks.table.x, np.ndarray) else ():
            incomplete[chunk.span] |= np.isnan(chunk.rows.x[:, block.columns]).any(axis=1)
    return incomplete


def settle(chunks: Chunks, fits: Sequence[Sureness], incomplete: Array, clusters: int) -> Chunks:
    """The rows that all fits are sure of, apart from the rest. A kind of them that is too rare joins a costlier one."""
    settled = np.where(np.all([fit.component == fits[0].component for fit in fits], axis=0), fits[0].component, -1)

    def enough(rows: Array | bool) -> bool:
        return bool((rows & (settled >= 0)).sum() >= _SETTLED_ROWS * clusters * chunks.forms)

    if not enough(True):
        return chunks
    if not enough(~incomplete):
        incomplete = np.ones_like(incomplete)
    elif not enough(incomplete):
        settled[incomplete] = -1
    certain, rivals = np.all([fit.certain for fit in fits], axis=0), np.any([fit.rivals for fit in fits], axis=0)
    return Chunks(chunks.table, settled, certain & enough(certain), incomplete, chunks.forms, chunks.anchors, rivals)
