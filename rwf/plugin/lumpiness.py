"""How far a column is from a single bell."""

import math

import numpy as np

from rwf.plugin.base import Array


def lumpiness(standard: Array) -> Array:
    """How many times less room each standardised column takes up than a normal one, by Vasicek's (1976) entropy.

    Standardising shrinks a column that holds groups until columns of noise drown it. This factor undoes that.
    """
    standard = standard[:: 1 + len(standard) // 5000]
    rows, reach = len(standard), max(1, math.isqrt(len(standard)))
    if rows <= 2 * reach:
        return np.ones(standard.shape[1])
    noise = np.random.default_rng(0)
    # Ties are spread over their rounding step and missing cells get normal values, since neither is a lump.
    steps = np.diff(np.sort(standard, axis=0), axis=0)
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0)
    unrounded = standard + np.where(np.isfinite(smallest), smallest, 4.0) * noise.random((rows, 1))
    unrounded = np.sort(np.where(np.isnan(standard), noise.normal(size=(rows, 1)), unrounded), axis=0)
    spacings = np.maximum(unrounded[reach:] - unrounded[:-reach], 1e-12) * rows / reach
    return np.asarray(math.sqrt(2 * math.pi * math.e) / np.exp(np.log(spacings).mean(axis=0)))


def heaping_step(values: Array) -> float:
    """The usual distance between the values that many rows share, as where people round ages to fives; or else 0."""
    found, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    heaps = found[2 * counts >= np.median(counts[places])]
    return float(np.median(np.diff(heaps))) if 2 < len(heaps) < len(found) else 0.0
