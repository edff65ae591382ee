"""Tables of many columns: starts that find the groups, and nothing that grows with the square of the columns."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import rwf


def sparse_counts(rows, columns, seed=0):
    """Five groups, in each of which a twentieth of the columns is four times as common. Row totals vary."""
    rng, classes = np.random.default_rng(seed), np.arange(rows) % 5
    profiles = rng.gamma(0.5, size=columns) * np.where(rng.random((5, columns)) < 0.05, 4.0, 1.0)
    depths = 400 * rng.lognormal(0, 0.4, (rows, 1))
    return rng.poisson(depths * (profiles / profiles.sum(axis=1, keepdims=True))[classes]), classes


@pytest.mark.slow
def test_wide_counts_start_from_their_principal_components():
    x, classes = sparse_counts(400, 1000)
    fit = rwf.run(x, loss="kl", prior="uniform", draws=5, seed=1)
    assert adjusted_rand_score(classes, rwf.summarize(fit)["labels"]) > 0.95
