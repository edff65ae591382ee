"""D(x, μ) = |x/|x| − μ|². Between two rows of length 1, the squared distance is 2·(1 − cosine).

A cluster of n rows whose mean has the length R loses n·(1 − R²): the sum of 1 − cosine over its ordered pairs, over n.
"""

import numpy as np

from rwf.plugin import Array
from rwf_builtin.squared_euclidean import SquaredEuclidean


class Cosine(SquaredEuclidean):
    """For directions, such as embeddings: each row is divided by its length, which must be positive."""

    name = "cosine"
    shift_invariant = False

    def transform(self, x: Array) -> Array:
        with np.errstate(invalid="ignore"):
            directions: Array = x / np.hypot.reduce(x, axis=1, keepdims=True, initial=0.0)
        return directions
