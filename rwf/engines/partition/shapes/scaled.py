"""A scaled loss: Euclid's on rows that are whitened anew between sweeps."""

from rwf.engines.partition.forms import Form, require_squares, scaled_form
from rwf.engines.partition.shapes.base import NameRow, Shape
from rwf.execution.threads import Threads
from rwf.plugin import Array, ScaledLoss


class Scaled(Shape):
    value_loss = 0.5
    starts_from_pilot = True

    def form(self, loss: ScaledLoss, x: Array, threads: Threads, matrix_bytes: float, name: NameRow) -> Form:
        require_squares(x)
        return scaled_form(x, loss.covariance_prior(x.shape[1]))
