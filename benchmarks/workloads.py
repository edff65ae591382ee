"""The tables that the benchmarks run on. Each comes with its rows' classes."""

import numpy as np
from sklearn.datasets import load_digits

Rng = np.random.Generator
Labelled = tuple[np.ndarray, np.ndarray]


def grid(rng: Rng, rows: int = 1000) -> Labelled:
    """Simulation I of the thesis: 16 unit Gaussians on a grid."""
    axis = (-6.0, -2.0, 2.0, 6.0)
    labels = np.arange(rows) % 16
    centers = np.array([(a, b) for a in axis for b in axis])
    return centers[labels] + rng.normal(size=(rows, 2)), labels


def many_clusters(rng: Rng) -> Labelled:
    """The shape of the thesis's T-cell data: 13,387 rows, 3 columns, 1,470 clusters."""
    shares = rng.dirichlet(np.full(1470, 1.5))
    labels = np.r_[np.arange(1470), rng.choice(1470, 13387 - 1470, p=shares)]
    return rng.uniform(-50, 50, (1470, 3))[labels] + rng.normal(size=(13387, 3)), labels


def blobs(rng: Rng, rows: int = 100_000, columns: int = 16, clusters: int = 64) -> Labelled:
    labels = rng.integers(clusters, size=rows)
    return 2 * rng.normal(size=(clusters, columns))[labels] + rng.normal(size=(rows, columns)), labels


TILTED = {"small": (1000, 4, 4, 1.6), "long": (10_000, 10, 6, 0.9), "wide": (5000, 30, 5, 0.3)}


def tilted(shape: str, rng: Rng) -> Labelled:
    """Overlapping Gaussians, each with a covariance of its own."""
    rows, columns, clusters, distance = TILTED[shape]
    labels = rng.integers(clusters, size=rows)
    shapes = np.eye(columns) + 0.7 * rng.normal(size=(clusters, columns, columns)) / columns**0.5
    x = distance * rng.normal(size=(clusters, columns))[labels]
    for cluster, own in enumerate(shapes):
        x[labels == cluster] += rng.normal(size=((labels == cluster).sum(), columns)) @ own.T
    return x, labels


def digits(_: Rng) -> Labelled:
    """The 1,797 handwritten digits of 64 pixels that come with scikit-learn."""
    pixels, labels = load_digits(return_X_y=True)
    return np.ascontiguousarray(pixels), labels


def regression(rng: Rng, rows: int = 500, columns: int = 13) -> np.ndarray:
    """Correlated standardised columns, and last a target that half of them explain."""
    x = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))
    table = np.c_[x, x @ (rng.normal(size=columns) * (np.arange(columns) % 2)) + 2 * rng.normal(size=rows)]
    return (table - table.mean(axis=0)) / table.std(axis=0, ddof=1)
