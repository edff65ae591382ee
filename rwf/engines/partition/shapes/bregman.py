"""A Bregman loss: a dot product with each centre's gradient, or if it is a square, the quadratic kernels."""

from collections.abc import Callable

import numpy as np

from rwf.engines.compiled import elementwise, parameters_of
from rwf.engines.partition.forms import KernelForm, euclidean_form, middle, require_squares
from rwf.engines.partition.loss_pilot import LossPilot
from rwf.engines.partition.pilot import PilotFit
from rwf.engines.partition.shapes.base import NameRow, Shape
from rwf.errors import InputError
from rwf.execution.threads import Threads
from rwf.numerics.scores import icl
from rwf.plugin import Array, BregmanLoss, Loss
from rwf_kernels.cpu import bregman


class Bregman(Shape):
    def form(self, loss: BregmanLoss, x: Array, threads: Threads, matrix_bytes: float, name: NameRow) -> KernelForm:
        strength, pseudo_row = loss.pseudo_rows(x)
        if not loss.metric:
            return threads.call(lambda: _form(loss, x, float(strength), pseudo_row, name))
        require_squares(x)
        return euclidean_form(x, loss.curvature(), float(strength), pseudo_row)

    def pilot(self, loss: Loss, gaussian: Callable[[], PilotFit], own: Callable[[], LossPilot]) -> PilotFit:
        if loss.shift_invariant or loss.metric:
            return gaussian()
        search = own()
        rows, columns = search.solver.form.model.x.shape
        return search.fit(
            lambda fit: icl(loss.misfit(fit.objective, rows * columns), np.bincount(fit.labels), columns), "ICL"
        )


class BregmanForm(KernelForm):
    def take(self, rows: Array) -> KernelForm:
        return super().take(rows).with_model(row_phi=self.model.row_phi[rows])

    def for_sampling(self) -> KernelForm:
        """A Gibbs posterior leaves out the imagined rows' own loss."""
        return self.collapsed().with_model(penalized=False)


def _form(loss: BregmanLoss, x: Array, strength: float, pseudo_row: Array, name: NameRow) -> KernelForm:
    origin = middle(x) if loss.shift_invariant else np.zeros(x.shape[1])
    x, pseudo_row = x - origin, np.asarray(pseudo_row - origin, dtype=float)
    phi = elementwise(loss, "phi", x)
    faults = [("phi", np.abs(phi) < 1e295, "or if φ has a limit there, have phi return it")]
    if not strength:
        mend = "or keep the centres away from it: a built-in loss by loss.shrinkage, a plugin by pseudo_rows"
        faults.append(("gradient", np.isfinite(elementwise(loss, "gradient", x)), mend))
    for function, finite, mend in faults:
        if not finite.all():
            row, column = np.argwhere(~finite)[0]
            raise InputError(
                f"In {name(row, column)}, {function} of the loss {loss.name!r} is not finite at "
                f"{x[row, column] + origin[column]:g}. Correct the value, {mend}."
            )
    pseudo_phi = float(elementwise(loss, "phi", pseudo_row).sum()) if strength else 0.0
    ranges = np.stack([x.min(axis=0), x.max(axis=0)])
    model = bregman.Model(x, phi.sum(axis=1), strength, pseudo_row, pseudo_phi, True, ranges, parameters_of(loss))
    return BregmanForm("bregman", model, loss, origin)
