"""A scaled loss: Euclid's on rows that are whitened anew between sweeps."""

import numpy as np

from rwf.engines.partition.forms import KernelForm, require_squares, scaled_form
from rwf.engines.partition.shapes.base import NameRow, Shape
from rwf.execution.threads import Threads
from rwf.plugin import Array, ScaledLoss
from rwf_kernels.cpu import columnwise


class Scaled(Shape):
    value_loss = 0.5
    starts_from_pilot = True

    def form(self, loss: ScaledLoss, x: Array, threads: Threads, matrix_bytes: float, name: NameRow) -> KernelForm:
        require_squares(x)
        prior, columns = loss.covariance_prior(x.shape[1]), x.shape[1]
        if not (np.ndim(prior.strength) or np.ndim(prior.dof)):
            return scaled_form(x, prior)
        strengths, prior_rows = np.zeros(columns) + prior.strength, np.zeros(columns) + prior.dof - columns - 1
        spread = np.sqrt(prior.variances / prior_rows)
        model = columnwise.Model((x - prior.mean) / spread, strengths, prior_rows, 2 * np.log(spread))
        return KernelForm("columnwise", model, None, prior.mean, spread, "diagonal")
