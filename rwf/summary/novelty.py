"""New rows that are unlike any of the fit's, as after a change of units. A model with exactly K clusters, or with
no density, would put them in the nearest one and be sure of it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rwf.data import Table
from rwf.errors import RwfWarning, counted
from rwf.mixture.blend import FITS_NONE
from rwf.plugin import Array
from rwf.summary.means import cluster_means

_MANY = 0.05
_NEAR, _FAR = 1.25, 2.0
"""Between these multiples of the reach, a row goes from belonging to not belonging."""
_FEWEST_SQUARES = 16.0
"""Four standard deviations in one column are not far, however few rows the fit had to show that."""
_BLOCK_CELLS = 2**21


@dataclass(frozen=True)
class Extent:
    """Where the fit's rows lie. Distances are in each column's standard deviations within the clusters."""

    centers: Array
    spreads: Array
    """Infinite for a column that is not measured: a category, or one that never varied."""
    reach: float
    """The largest squared distance from its cluster's mean that a row like the fit's is expected to have."""

    @classmethod
    def of(cls, x: Array, labels: Array, is_category: Sequence[bool]) -> Self:
        centers = cluster_means(x, labels, np.ones(len(x)))[0]
        residuals = np.nan_to_num(x - centers[labels])
        unit = np.maximum(np.abs(residuals).max(axis=0), np.finfo(float).tiny)
        spreads = unit * np.sqrt(((residuals / unit) ** 2).sum(axis=0) / np.maximum((~np.isnan(x)).sum(axis=0), 1))
        varies = spreads > 1e-12 * np.abs(np.nan_to_num(centers)).max(axis=0)
        spreads = np.where(varies & ~np.asarray(is_category), spreads, np.inf)
        # Means and spreads are fitted to the old rows, so a new row of the same kind lies farther out, by this factor.
        optimism = (len(x) + len(centers)) / max(1, len(x) - len(centers) - 2)
        farthest = float(((residuals / spreads) ** 2).sum(axis=1).max())
        return cls(centers, spreads, optimism * max(farthest, _FEWEST_SQUARES))

    def beyond(self, x: Array) -> Array:
        """From 0, for a row within the fit's reach of some cluster, to 1."""
        share: Array = (self._squares(x).sum(axis=1) / self.reach - _NEAR) / (_FAR - _NEAR)
        return share.clip(0, 1)

    def suspect(self, x: Array, elsewhere: Array) -> int | None:
        """The column in which over a third of the novel rows are farthest from their nearest cluster, if any."""
        squares = self._squares(x[elsewhere > FITS_NONE])
        worst = squares.argmax(axis=1)[squares.max(axis=1) > _FEWEST_SQUARES]
        votes = np.bincount(worst, minlength=1)
        return int(votes.argmax()) if 3 * votes.max() > len(squares) else None

    def _squares(self, x: Array) -> Array:
        """(row, column), from each row's nearest cluster."""
        found, step = np.empty(x.shape), max(1, _BLOCK_CELLS // self.centers.size)
        for first in range(0, len(x), step):
            with np.errstate(over="ignore", invalid="ignore"):
                residuals = np.nan_to_num((x[first : first + step, None] - self.centers) / self.spreads)
            squares = residuals.clip(-1e100, 1e100) ** 2
            found[first : first + step] = squares[np.arange(len(squares)), squares.sum(axis=2).argmin(axis=1)]
        return found


def warn_of_novel_rows(new_rows: Table, elsewhere: Array, suspect: int | None, usual: float | None) -> None:
    """`usual` is a typical value of the `suspect` column in the fit."""
    novel = elsewhere > FITS_NONE
    if novel.mean() < _MANY:
        return
    message = f"{novel.sum():,} of {counted(len(novel), 'new row')} {'fits' if novel.sum() == 1 else 'fit'} "
    message += "none of the clusters. "
    if suspect is None or np.isnan(values := new_rows.values[novel, suspect]).all():
        message += "Check that the table is of the same kind as the fit's."
    else:
        message += (
            f"The likely cause is column {new_rows.columns[suspect]!r}: it is typically {np.nanmedian(values):.6g} "
            f"there, and was {usual:.6g} in the fit. Check its units."
        )
    warnings.warn(message, RwfWarning, stacklevel=5)
