"""A loss and its rows in the form that a kernel takes, and the way back from the kernel's units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from rwf.engines.compiled import bindings_of
from rwf.errors import InputError
from rwf.plugin import Array, CovariancePrior, Loss, Metric
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu import metric, quadratic
from rwf_kernels.cpu.bounds import blocks_of
from rwf_kernels.cpu.lanes import padded

_COLLAPSED = {"quadratic": "quadratic_collapsed", "bregman": "bregman_collapsed"}
_WIDEST = 1e152
"""Beyond this spread, or below its inverse, squares leave the range of a double."""


@dataclass(frozen=True)
class KernelForm:
    sweeper: str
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
    stride: ClassVar[int] = 1
    """A chain is taken up again only at multiples of so many draws."""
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
    def effort(self) -> int:
        """The work of pricing one row against one cluster, in columns."""
        return self.columns

    @property
    def center_cells(self) -> int:
        """The numbers that a row is priced by, for each cluster."""
        return self.columns

    @property
    def table_cells(self) -> int:
        """Further numbers that the kernel keeps for each cluster."""
        return 0

    @property
    def module(self) -> Any:
        return import_module(f"rwf_kernels.cpu.{self.sweeper}")

    def kernel(self, entry: Callable[..., Any]) -> Callable[..., Any]:
        if entry not in self._kernels:
            functions = {"dissimilarity": _never_called} | (bindings_of(self.loss) if self.loss else {})
            self._kernels[entry] = compile_kernel(entry, shape=self.module, **functions)
        compiled: Callable[..., Any] = self._kernels[entry]
        return compiled

    def with_model(self, **changes: Any) -> "KernelForm":
        if "x" in changes and isinstance(self.model, quadratic.Model):
            changes["blocks"] = blocks_of(changes["x"])
        form = replace(self, model=self.model._replace(**changes))
        form._kernels.update(self._kernels)
        return form

    def collapsed(self) -> "KernelForm":
        """The same loss, with rows moved by their exact change in it."""
        shared = self.sweeper == "quadratic" and self.covariance is not None
        return replace(self, sweeper="scaled_collapsed" if shared else _COLLAPSED.get(self.sweeper, self.sweeper))

    def take(self, rows: Array) -> "KernelForm":
        """The same loss on some of the rows, given in order."""
        return self if len(rows) == self.rows else self.with_model(x=self.model.x[rows])

    def for_sampling(self) -> "KernelForm":
        return self.collapsed()

    def row_shape(self, loss: Loss, fit: Callable[[], tuple[Array, Array]]) -> float:
        """The Gamma shape of one row's loss. `fit` finds some rows and a good partition of them, if need be."""
        return (loss.rate_shape() or 0.5) * self.columns

    def centers_back(self, centers: Array) -> Array:
        if np.ndim(self.basis) != 2:
            return np.asarray(self.origin + centers * self.basis)
        # A product for each centre, or its rounding would depend on how many clusters the batch has room for.
        return np.asarray(self.origin + (centers[..., None, :] @ self.basis)[..., 0, :])

    def covariances_back(self, triangles: Array) -> Array:
        """From (draw, one or each cluster, one or each column, column) to the shape that is stored."""
        basis = np.asarray(self.basis)
        if self.covariance == "diagonal":
            return np.asarray(triangles[:, 0, 0] * basis**2)
        matrices = basis.T @ (np.tril(triangles) + np.tril(triangles, -1).swapaxes(-1, -2)) @ basis
        return np.asarray(matrices if self.covariance == "per-cluster" else matrices[:, 0])


def _never_called(a: Array, b: Array, parameters: Any) -> float:
    """Fills the slot of a pairwise loss whose matrix is given."""
    return math.nan


def require_squares(x: Array) -> None:
    with np.errstate(over="ignore"):
        spread = x.max(axis=0) - x.min(axis=0)
    if spread.max() > _WIDEST or 0 < spread.max() < 1 / _WIDEST:
        raise InputError(
            f"The values of a column span {spread.max():.3g}, and the square of that is beyond floating point. "
            "Use --standardize, or change the units."
        )


def euclidean_form(x: Array, scale: float = 1.0, strength: float = 0.0, toward: Array | None = None) -> KernelForm:
    origin = toward if strength and toward is not None else middle(x)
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
    return KernelForm("quadratic", model, None, origin, unit)


def scaled_form(x: Array, prior: CovariancePrior) -> KernelForm:
    """The rows are whitened by the covariance's prior mean, so that the kernel's prior scale is a multiple of I."""
    columns, fixed = x.shape[1], prior.structure == "fixed"
    prior_rows = 0.0 if fixed else float(prior.dof - columns - 1)
    covariance, origin = prior.scale / (prior_rows or 1.0), prior.mean if prior.strength else middle(x)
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
    sweeper = "covariances" if prior.structure == "per-cluster" else "quadratic"
    return KernelForm(sweeper, model, None, origin, basis, None if fixed else prior.structure)


def middle(x: Array) -> Array:
    return np.asarray(np.median(x[:: 1 + len(x) // 2000], axis=0))
