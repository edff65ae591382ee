"""Generated tables whose groups are known: awkward shapes, and groups that overlap."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

Rng = np.random.Generator
Array = np.ndarray


def blobs(rng: Rng, centers: Any, rows: int, shares: Any = None) -> tuple[Array, Array]:
    centers = np.asarray(centers, float)
    groups = rng.choice(len(centers), rows, p=shares)
    return centers[groups] + rng.normal(size=(rows, centers.shape[1])), groups


def answers_to(rng: Rng, groups: Array, questions: int, loyalty: float) -> pd.DataFrame:
    """Text columns: a row gives its group's usual answer with the chance `loyalty`, and otherwise any."""
    words = np.array(["never", "seldom", "often", "always"])
    usual = np.array([rng.permutation(4) for _ in range(questions)]).T[groups]
    given = np.where(rng.random(usual.shape) < loyalty, usual, rng.integers(4, size=usual.shape))
    return pd.DataFrame(words[given]).add_prefix("q")


def mixed_with_missing(rng: Rng, rows: int, distance: float, loyalty: float) -> tuple[pd.DataFrame, Array]:
    x, groups = blobs(rng, distance * np.eye(3), rows)
    table = pd.DataFrame(x).add_prefix("x").join(answers_to(rng, groups, 5, loyalty))
    return table.mask(rng.random(table.shape) < 0.2), groups


def shape_cases(rng: Rng) -> Iterator[tuple[str, Any, Array]]:
    """Name, table and true groups."""
    one, triangle = np.zeros(800, int), [[0, 0], [7, 0], [0, 7]]
    yield "one Gaussian", rng.normal(size=(800, 5)), one
    yield "one skewed group", np.exp(rng.normal(size=(800, 4)) @ (0.6 * np.eye(4) + 0.2)), one
    yield "one heavy-tailed group", rng.standard_t(3, (800, 4)), one
    yield "a uniform cube", rng.random((800, 3)), one
    yield "random answers", answers_to(rng, one, 10, 0), one
    yield "grid of 16", *blobs(rng, [(4 * a, 4 * b) for a in range(4) for b in range(4)], 1000)
    yield "grid of 100", *blobs(rng, [(7 * a, 7 * b) for a in range(10) for b in range(10)], 10_000)
    yield "two far rows of three", *blobs(rng, [(40 * a + 7 * b, 0) for a in range(2) for b in range(3)], 900)
    yield "1% in 100,000 rows", *blobs(rng, 8 * np.eye(3), 100_000, [0.6, 0.39, 0.01])
    yield "20 noise columns", *blobs(rng, np.pad(triangle, [(0, 0), (0, 20)]), 600)
    yield "60 rows, 3,000 columns", *blobs(rng, np.pad(np.repeat(2 * np.eye(3), 100, 1), [(0, 0), (0, 2700)]), 60)
    x, groups = blobs(rng, triangle, 1200)
    yield "skewed groups", np.exp(0.5 * x), groups
    yield "a mostly zero column", np.c_[x, (rng.random(1200) < 0.1) * rng.lognormal(7, 1, 1200).round()], groups
    yield "derived columns", np.c_[x, x.sum(1), (x[:, 0] + 10) * (x[:, 1] + 10), (x[:, 0] + 10) ** 2], groups
    yield (
        "scores from 1 to 5",
        np.clip(2 + 2 * (groups[:, None] == np.arange(12) % 3) + 0.9 * rng.normal(size=(1200, 12)), 1, 5).round(),
        groups,
    )
    contaminated = np.where(rng.random((1200, 1)) < 0.01, 300 * rng.normal(size=x.shape), x)
    yield "1% outliers", contaminated, groups
    yield "text answers", answers_to(rng, groups, 10, 0.6), groups
    yield "mixed, a fifth missing", *mixed_with_missing(rng, 1000, 3, 0.5)
    groups, profiles = rng.integers(5, size=2000), rng.lognormal(-1, 1, 1000) * rng.lognormal(0, 0.4, (5, 1000))
    yield (
        "counts, uneven totals",
        rng.negative_binomial(3, 3 / (3 + profiles[groups] * rng.lognormal(0, 0.6, (2000, 1)))),
        groups,
    )


def overlapping_cases(rng: Rng) -> Iterator[tuple[str, list[tuple[Any, Array]]]]:
    """Name, and the data sets to pool."""
    square = 2 / 1.5**0.5 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    yield "four Gaussians", [blobs(rng, square, 2000) for _ in range(3)]
    yield "120 rows, 6 columns", [blobs(rng, np.pad(2.6 * np.eye(3), [(0, 0), (0, 3)]), 120) for _ in range(20)]
    sets = [blobs(rng, 2.2 * np.eye(3), 1500, [0.6, 0.3, 0.1]) for _ in range(3)]
    yield "skewed, unequal", [(np.exp(0.6 * x), groups) for x, groups in sets]
    yield "text answers", [(answers_to(rng, groups, 6, 0.45), groups) for _, groups in sets]
    yield "mixed, a fifth missing", [mixed_with_missing(rng, 1500, 1.5, 0.3) for _ in range(3)]
