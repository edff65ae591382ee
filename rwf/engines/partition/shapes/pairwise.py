"""A pairwise loss: sums of dissimilarities. It has no likelihood, so its pilot goes by the silhouette."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from rwf.engines.compiled import dissimilarities, parameters_of
from rwf.engines.partition.candidates import Found, best_of
from rwf.engines.partition.forms import KernelForm
from rwf.engines.partition.loss_pilot import LossPilot
from rwf.engines.partition.pilot import PilotFit
from rwf.engines.partition.shapes.base import NameRow, Shape
from rwf.errors import InputError
from rwf.execution.batches import Halted
from rwf.execution.threads import Threads
from rwf.numerics.scores import silhouettes
from rwf.plugin import Array, Loss, PairwiseLoss
from rwf_kernels.cpu import pairwise

_NO_STRUCTURE = 0.25
"""The mean silhouette below which Kaufman and Rousseeuw (1990) see no clusters; it stands as that of K = 1."""
_FAIR = 0.6
"""A group stands apart if its silhouette is this share of the best that any K gives its own weakest group."""
_CLEAR = 0.05
"""The gain in mean silhouette for which a cluster of outliers is kept."""


class Pairwise(Shape):
    sample_rows = 2000

    def form(self, loss: PairwiseLoss, x: Array, threads: Threads, matrix_bytes: float, name: NameRow) -> KernelForm:
        if loss.takes_matrix:
            return PairwiseForm("pairwise", pairwise.Model(np.empty((len(x), 0)), x), loss)
        kept = 8 * len(x) ** 2 <= matrix_bytes
        matrix = np.empty((len(x), len(x)) if kept else (0, 0))
        step = max(1, 2**22 // x.size)

        def fill(first: int) -> None:
            if threads.stop[0]:
                raise Halted
            block = dissimilarities(loss, x[first : first + step], x)
            if not (valid := (block >= 0) & (block < 1e290)).all():
                row, other = np.argwhere(~valid)[0]
                value = block[row, other]
                mend = "Mend its dissimilarity" if value < 0 else "Check those rows"
                raise InputError(
                    f"The loss {loss.name!r} gives {value:g} between {name(first + row, None)} and "
                    f"{name(other, None)}, but a dissimilarity must be finite and not negative. "
                    f"{mend}{', or use --standardize' * bool(value > 0)}."
                )
            if kept:
                matrix[first : first + step] = block

        threads.map(fill, range(0, len(x) if kept else 1, step))
        return PairwiseForm("pairwise", pairwise.Model(x, matrix, parameters_of(loss)), loss)

    def pilot(self, loss: Loss, gaussian: Callable[[], PilotFit], own: Callable[[], LossPilot]) -> PilotFit:
        """Gaussians need further clusters for heavy tails, and such a loss does not: their K is only a ceiling."""
        search, ceiling, unclustered = own(), None, _NO_STRUCTURE
        if loss.shift_invariant or loss.metric:
            if (ceiling := (pilot := gaussian()).clusters) == 1 or search.clusters:
                return pilot
            # Many columns thin out the silhouette, even of groups that the Gaussians saw clearly.
            unclustered = min(_NO_STRUCTURE, 1.5 / search.x.shape[1])
        matrix = search.threads.call(cast(PairwiseForm, search.solver.form).matrix)
        pilot = search.fit(
            lambda fit: -float(_silhouettes(matrix, fit.labels).mean()) if fit.clusters > 1 else -unclustered,
            "negative silhouette",
            ceiling,
        )
        return replace(pilot, clusters=_finest_structure(pilot.found, matrix)) if ceiling else pilot


class PairwiseForm(KernelForm):
    stride = 32
    """Rebuilding the table of sums costs as much as moving every row."""

    @property
    def effort(self) -> int:
        return self.rows // 8

    @property
    def center_cells(self) -> int:
        return 1

    @property
    def table_cells(self) -> int:
        return self.rows

    def take(self, rows: Array) -> KernelForm:
        if len(rows) == self.rows or not len(self.model.matrix):
            return super().take(rows)
        return super().take(rows).with_model(matrix=self.model.matrix[np.ix_(rows, rows)])

    def matrix(self) -> Array:
        assert self.loss is not None
        return self.model.matrix if len(self.model.matrix) else dissimilarities(self.loss, self.model.x, self.model.x)

    def row_shape(self, loss: Loss, fit: Callable[[], tuple[Array, Array]]) -> float:
        """A matrix has no columns to count, so there it is matched to the moments."""
        if self.columns:
            return super().row_shape(loss, fit)
        rows, labels = fit()
        inside = self.take(rows).model.matrix[np.triu(labels[:, None] == labels, 1)]
        return float(np.clip(1 / np.var(inside / inside.mean()), 0.5, 100)) if inside.any() and np.ptp(inside) else 1.0


def _silhouettes(matrix: Array, labels: Array) -> Array:
    return silhouettes(matrix @ np.eye(labels.max() + 1)[labels], labels, np.ones(len(labels)))


def _finest_structure(found: Found, matrix: Array) -> int:
    """The most groups that all stand apart. Cutting a true group in two leaves a part with a poor silhouette."""
    if best_of(found).clusters == 1:
        return 1
    groups = {count: _group_silhouettes(matrix, found[count][0].labels) for count in found if count > 1}
    weakest = {count: float(widths.min()) for count, widths in groups.items()}
    bar = max((weakest[count] for count in groups if len(groups[count]) > 1), default=min(weakest.values()))
    apart = [count for count in groups if weakest[count] >= min(bar, _FAIR * bar)]
    most = max(len(groups[count]) for count in apart)
    scores = {count: found[count][0].objective for count in apart if len(groups[count]) == most}
    # These differ only in clusters of outliers, which must clearly fit better to be kept.
    return min(count for count, score in scores.items() if score < min(scores.values()) + _CLEAR)


def _group_silhouettes(matrix: Array, labels: Array) -> Array:
    """The mean silhouette of each cluster that is more than a few outliers."""
    sizes = np.bincount(labels)
    means: Array = np.bincount(labels, _silhouettes(matrix, labels)) / sizes
    return np.compress(sizes >= 0.1 * sizes.mean(), means)
