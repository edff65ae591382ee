"""A loss and its rows in the form that a kernel takes, and the way back from the kernel's units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

import numpy as np

from rwf.engines.compiled import dissimilarities, elementwise, functions_of
from rwf.engines.model import takes_matrix
from rwf.errors import InputError, PluginError
from rwf.execution.batches import Halted
from rwf.execution.threads import Threads
from rwf.plugin import Array, BregmanLoss, CovariancePrior, Loss, Metric, PairwiseLoss, ScaledLoss
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu import bregman, metric, pairwise, quadratic
from rwf_kernels.cpu.bounds import blocks_of
from rwf_kernels.cpu.lanes import padded

_COLLAPSED = {"quadratic": "quadratic_collapsed", "bregman": "bregman_collapsed"}
_WIDEST = 1e152
"""Beyond this spread, or below its inverse, squares leave the range of a double."""


@dataclass(frozen=True)
class Form:
    shape: str
    """The module of `rwf_kernels.cpu` that sweeps this loss."""
    model: Any
    """That module's `Model`."""
    loss: Loss | None = None
    """The plugin whose functions the kernel calls."""
    origin: Array | float = 0.0
    basis: Array | float = 1.0
    """A point z of the kernel is origin + z·basis. The basis is a number, a diagonal or a matrix."""
    covariance: str | None = None
    """The structure of the covariance that is estimated."""
    _kernels: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernels": {}}

    @property
    def rows(self) -> int:
        return len(self.model.x)

    @property
    def columns(self) -> int:
        return int(self.model.x.shape[1])

    @property
    def module(self) -> Any:
        return import_module(f"rwf_kernels.cpu.{self.shape}")

    def kernel(self, entry: Callable[..., Any]) -> Callable[..., Any]:
        if entry not in self._kernels:
            functions = {"dissimilarity": _never_called} | (functions_of(self.loss) if self.loss else {})
            self._kernels[entry] = compile_kernel(entry, shape=self.module, **functions)
        compiled: Callable[..., Any] = self._kernels[entry]
        return compiled

    def with_model(self, **changes: Any) -> "Form":
        if "x" in changes and isinstance(self.model, quadratic.Model):
            changes["blocks"] = blocks_of(changes["x"])
        form = replace(self, model=self.model._replace(**changes))
        form._kernels.update(self._kernels)
        return form

    def collapsed(self) -> "Form":
        """The same loss, with rows moved by their exact change in it."""
        shared = self.shape == "quadratic" and self.covariance is not None
        return replace(self, shape="scaled_collapsed" if shared else _COLLAPSED.get(self.shape, self.shape))

    def take(self, rows: Array) -> "Form":
        """The same loss on some of the rows, given in order."""
        if len(rows) == self.rows:
            return self
        changes = {"x": self.model.x[rows]}
        if isinstance(self.model, bregman.Model):
            changes["row_phi"] = self.model.row_phi[rows]
        if isinstance(self.model, pairwise.Model) and len(self.model.matrix):
            changes["matrix"] = self.model.matrix[np.ix_(rows, rows)]
        return self.with_model(**changes)

    def centers_back(self, centers: Array) -> Array:
        return np.asarray(self.origin + (centers @ self.basis if np.ndim(self.basis) == 2 else centers * self.basis))

    def covariances_back(self, triangles: Array) -> Array:
        """From (draw, one or each cluster, one or each column, column) to the shape that is stored."""
        basis = np.asarray(self.basis)
        if self.covariance == "diagonal":
            return np.asarray(triangles[:, 0, 0] * basis**2)
        matrices = basis.T @ (np.tril(triangles) + np.tril(triangles, -1).swapaxes(-1, -2)) @ basis
        return np.asarray(matrices if self.covariance == "per-cluster" else matrices[:, 0])


def _never_called(a: Array, b: Array) -> float:
    """Fills the slot of a pairwise loss whose matrix is given."""
    return math.nan


def form_of(loss: Loss, x: Array, threads: Threads, matrix_bytes: float, name_cell: Callable[[int, int], str]) -> Form:
    """Of a resolved loss. `name_cell` words a row and a column for a message."""
    if isinstance(loss, ScaledLoss):
        require_squares(x)
        return scaled_form(x, loss.covariance_prior(x.shape[1]))
    if isinstance(loss, PairwiseLoss):
        return _pairwise_form(loss, x, threads, matrix_bytes)
    assert isinstance(loss, BregmanLoss)
    strength, pseudo_row = loss.pseudo_rows(x)
    if not loss.metric:
        return threads.call(lambda: _bregman_form(loss, x, float(strength), pseudo_row, name_cell))
    # The only Bregman divergence whose root is a distance is a multiple of the squared one.
    require_squares(x)
    slopes = threads.call(lambda: elementwise(loss, "gradient", np.array([1.0, 2.0, 4.0])))
    scale = (slopes[1] - slopes[0]) / 2
    if not (scale > 0 and math.isclose(slopes[2] - slopes[1], 4 * scale)):
        raise PluginError(
            f"The loss {loss.name!r} declares `metric`, but its φ is not quadratic. Remove the declaration."
        )
    return euclidean_form(x, scale, float(strength), pseudo_row)


def require_squares(x: Array) -> None:
    with np.errstate(over="ignore"):
        spread = x.max(axis=0) - x.min(axis=0)
    if spread.max() > _WIDEST or 0 < spread.max() < 1 / _WIDEST:
        raise InputError(
            f"The values of a column span {spread.max():.3g}, and the square of that is beyond floating point. "
            "Use --standardize, or change the units."
        )


def euclidean_form(x: Array, scale: float = 1.0, strength: float = 0.0, toward: Array | None = None) -> Form:
    origin = toward if strength and toward is not None else _middle(x)
    centred = x - origin
    # A power of two changes no digit, and keeps sums of squares in range.
    exponent = math.frexp(max(centred.max(), -centred.min()))[1]
    unit = 2.0 ** (exponent - min(max(exponent, -200), 200))
    if unit != 1:
        centred /= unit
    no_prior = np.zeros((1, padded(x.shape[1])))
    model = quadratic.Model(
        centred, float(scale * unit**2), strength, metric.FIXED, no_prior, 0.0, 0.0, blocks_of(centred)
    )
    return Form("quadratic", model, None, origin, unit)


def scaled_form(x: Array, prior: CovariancePrior) -> Form:
    """The rows are whitened by the covariance's prior mean, so that the kernel's prior scale is a multiple of I."""
    columns, fixed = x.shape[1], prior.structure == "fixed"
    prior_rows = 0.0 if fixed else float(prior.dof - columns - 1)
    covariance, origin = prior.scale / (prior_rows or 1.0), prior.mean if prior.strength else _middle(x)
    whitening = Metric(prior.variances / (prior_rows or 1.0) if prior.structure == "diagonal" else covariance)
    white, basis, log_unit = whitening.whiten(x - origin), whitening.basis, whitening.log_determinant
    prior_scale = np.zeros((1, padded(columns)))
    prior_scale[0, :columns] = prior_rows
    if prior.structure in ("full", "per-cluster"):
        prior_scale = prior_rows * np.eye(columns, padded(columns))
    structure = {"fixed": metric.FIXED, "diagonal": metric.DIAGONAL}.get(prior.structure, metric.FULL)
    model = quadratic.Model(
        white, 0.5, float(prior.strength), structure, prior_scale, prior_rows, float(log_unit), blocks_of(white)
    )
    shape = "covariances" if prior.structure == "per-cluster" else "quadratic"
    return Form(shape, model, None, origin, basis, None if fixed else prior.structure)


def _middle(x: Array) -> Array:
    return np.asarray(np.median(x[:: 1 + len(x) // 2000], axis=0))


def _bregman_form(
    loss: BregmanLoss, x: Array, strength: float, pseudo_row: Array, name_cell: Callable[[int, int], str]
) -> Form:
    origin = _middle(x) if loss.shift_invariant else np.zeros(x.shape[1])
    x, pseudo_row = x - origin, np.asarray(pseudo_row - origin, dtype=float)
    phi = elementwise(loss, "phi", x)
    finite = np.isfinite(phi) & (np.abs(phi) < 1e295)
    if not strength:
        finite &= np.isfinite(elementwise(loss, "gradient", x))
    if not finite.all():
        row, column = np.argwhere(~finite)[0]
        raise InputError(
            f"In {name_cell(row, column)}, the loss {loss.name!r} or its gradient is not finite at "
            f"{x[row, column] + origin[column]:g}. Correct the value, or use a loss that shrinks its centres."
        )
    values = np.unique(x[:: 1 + x.size // 2000])
    slopes = elementwise(loss, "gradient", values)
    if (falls := np.flatnonzero(slopes[1:] < slopes[:-1] - 1e-9 * np.abs(slopes[:-1]))).size:
        raise PluginError(
            f"The loss {loss.name!r} is not convex on this data: its gradient falls between {values[falls[0]]:g} and "
            f"{values[falls[0] + 1]:g}. Use data on which φ is convex, and declare that as the loss's `domain`."
        )
    pseudo_phi = float(elementwise(loss, "phi", pseudo_row).sum()) if strength else 0.0
    ranges = np.stack([x.min(axis=0), x.max(axis=0)])
    return Form(
        "bregman", bregman.Model(x, phi.sum(axis=1), strength, pseudo_row, pseudo_phi, True, ranges), loss, origin
    )


def _pairwise_form(loss: PairwiseLoss, x: Array, threads: Threads, matrix_bytes: float) -> Form:
    if takes_matrix(loss):
        return Form("pairwise", pairwise.Model(np.empty((len(x), 0)), x), loss)
    kept = 8 * len(x) ** 2 <= matrix_bytes
    matrix = np.empty((len(x), len(x)) if kept else (0, 0))
    step = max(1, 2**22 // x.size)

    def fill(first: int) -> None:
        if threads.stop[0]:
            raise Halted
        block = dissimilarities(loss, x[first : first + step], x)
        if not (valid := (block >= 0) & (block < 1e290)).all():
            row, other = np.argwhere(~valid)[0]
            raise InputError(
                f"The loss {loss.name!r} gives {block[row, other]:g} between the used rows {first + row + 1} and "
                f"{other + 1}, but a dissimilarity must be finite and not negative. Check them, or use --standardize."
            )
        if kept:
            matrix[first : first + step] = block

    threads.map(fill, range(0, len(x) if kept else 1, step))
    return Form("pairwise", pairwise.Model(x, matrix), loss)
