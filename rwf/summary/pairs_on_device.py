"""Co-clustering counts on a device: by matrix products for a few clusters, and otherwise by comparing labels."""

from typing import Any

import numpy as np

from rwf.execution.device import Device, current_device
from rwf.plugin import Array
from rwf_kernels.cuda import together

_FEW_CLUSTERS = 8
"""The products' work grows with the clusters, and the kernel's does not."""
_MOST_DRAWS = 2**16
"""At a time. Counts stay exact in single precision up to 2²⁴."""
_MOST_ROWS = 4096


def together_counts(labels: Array, first: Array, second: Array) -> Array:
    """For each of the rows `first` with each of `second`, the draws of `labels` (draw, row) that put them together."""
    device = current_device()
    device.check_once("together", lambda: _fault(device))
    labels, counts = np.asarray(labels), np.empty((len(first), len(second)), np.int64)
    for top in range(0, len(first), _MOST_ROWS):
        for left in range(0, len(second), _MOST_ROWS):
            down, across = slice(top, top + _MOST_ROWS), slice(left, left + _MOST_ROWS)
            counts[down, across] = _count(device, labels, first[down], second[across])
    return counts


def _count(device: Device, labels: Array, first: Array, second: Array) -> Array:
    with device.lock:
        what, mend = "Counting pairs of rows", "Free some of its memory, or count on the CPU."
        device.how_many(12 * len(first) * len(second), what, mend)
        counts = device.zeros((len(first), len(second)), np.int64)
        # Half of what fits, which leaves room for a product.
        step = min(_MOST_DRAWS, device.how_many(2 * 9 * (len(first) + len(second)), what, mend))
        for start in range(0, len(labels), step):
            down, across = (labels[start : start + step, rows] for rows in (first, second))
            low, high = int(down.min()), int(down.max())
            pair = device.put(down, np.int32), device.put(across, np.int32)
            if high - low < _FEW_CLUSTERS:
                _add_products(*pair, range(low, high + 1), counts)
            else:
                blocks = -(-len(first) // together.DEPTH) * -(-len(second) // device.threads)
                device.launch(device.kernel(together.count_together), blocks, *pair, counts)
        return device.get(counts)


def _add_products(down: Any, across: Any, clusters: range, counts: Any) -> None:
    for cluster in clusters:
        product = (down == cluster).astype(np.float32).T @ (across == cluster).astype(np.float32)
        counts += product.astype(np.int32)


def _fault(device: Device) -> str | None:
    rows = np.arange(device.threads + 3)
    for clusters in (3, _FEW_CLUSTERS + 1):
        labels = np.random.default_rng(0).integers(clusters, size=(70, len(rows)))
        expected = (labels[:, :, None] == labels[:, None, :]).sum(axis=0)
        if not np.array_equal(_count(device, labels, rows, rows), expected):
            return "its co-clustering counts differ from the CPU's"
    return None
