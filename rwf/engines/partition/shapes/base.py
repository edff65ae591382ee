"""The questions, and the answers that most shapes share."""

from collections.abc import Callable
from typing import Any

from rwf.engines.partition.forms import KernelForm
from rwf.engines.partition.loss_pilot import LossPilot
from rwf.engines.partition.pilot import SAMPLE_ROWS, PilotFit
from rwf.execution.threads import Threads
from rwf.plugin import Array, Loss

NameRow = Callable[[int, int | None], str]
"""Words a row, and perhaps a column, for a message."""


class Shape:
    sample_rows = SAMPLE_ROWS
    """Pilots and starts are sought on at most so many rows."""
    value_loss: float | None = None
    """The mean loss of one value, if the loss has no units and so fixes it."""
    starts_from_pilot = False
    """The pilot's partitions lead to better optima than seeds do."""

    def form(self, loss: Any, x: Array, threads: Threads, matrix_bytes: float, name: NameRow) -> KernelForm:
        """Of a resolved loss. Refuses rows on which it is not finite."""
        raise NotImplementedError

    def pilot(self, loss: Loss, gaussian: Callable[[], PilotFit], own: Callable[[], LossPilot]) -> PilotFit:
        """Fitted with Gaussians, in the loss itself, or both."""
        return gaussian()
