"""Several fitted mixtures as one: a row's membership is the weighted mean of its responsibilities under them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rwf.execution.blas import serial_blas
from rwf.mixture.fitted import FittedMixture
from rwf.mixture.model import Expectation
from rwf.mixture.rows import BATCH_ROWS, Rows
from rwf.plugin import Array

FITS_NONE = 0.5
"""A row with more of `elsewhere` than this is likelier in no cluster than in any."""
_STEP_CELLS = 2**20


class Belonging(NamedTuple):
    membership: Array
    """(row, cluster), summing to 1."""
    elsewhere: Array
    """The chance of no cluster."""
    log_density: Array
    """The mean one, in the forms' coordinates."""

    @property
    def uncertainty(self) -> Array:
        """The chance that the likeliest cluster is wrong."""
        return np.asarray((1 - self.membership.max(axis=1) * (1 - self.elsewhere)).clip(0, 1))


@dataclass
class Blend:
    forms: Sequence[FittedMixture]
    weights: Sequence[float]
    """Of one fit of each form."""

    def pieces(self, rows: int) -> Iterator[tuple[FittedMixture, float]]:
        """As many fits at a time as suit a batch of so many rows, with the weight of each."""
        size = max(1, _STEP_CELLS // (self.forms[0].components * min(rows, BATCH_ROWS)))
        for form, weight in zip(self.forms, self.weights, strict=True):
            yield from ((form.take(slice(first, first + size)), weight) for first in range(0, form.fits, size))

    @serial_blas()
    def allocate(self, table: Rows) -> Belonging:
        count = table.x.shape[0]
        found = Belonging(np.empty((self.forms[0].clusters, count)).T, *np.empty((2, count)))
        for span, rows in table.parts():
            batch = blended((fitted.expect(rows), weight) for fitted, weight in self.pieces(count))
            for whole, own in zip(found, batch, strict=True):
                whole[span] = own
        return found


def blended(each: Iterable[tuple[Expectation, float]]) -> Belonging:
    """From the expectations of the same rows under some fits, and the weight of one such fit."""
    membership = inside = density = np.zeros(1)
    total = 0.0
    for found, weight in each:
        membership = membership + weight * np.einsum("fkr,fr->kr", found.odds, 1 / found.total)
        inside = inside + weight * found.inside.sum(axis=0, dtype=float)
        density, total = density + weight * found.log_density.sum(axis=0), total + weight * len(found.odds)
    return Belonging((membership / membership.sum(axis=0)).T, np.clip(1 - inside / total, 0, 1), density / total)
