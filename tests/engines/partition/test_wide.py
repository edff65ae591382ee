"""Tables of many columns: starts that find the groups, and nothing that grows with the square of the columns."""

import tracemalloc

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


@pytest.mark.parametrize(("rows", "columns", "axes"), [(600, 120, 2), (599, 120, 1), (2005, 401, 1)])
def test_the_default_covariance_is_full_unless_rows_are_few_or_columns_very_many(rows, columns, axes):
    fit = rwf.run(np.random.default_rng(0).normal(size=(rows, columns)), clusters=1, draws=2, seed=1)
    assert fit["posterior"]["covariance"].shape[2:] == (columns,) * axes


@pytest.mark.slow
def test_wide_counts_start_from_their_principal_components():
    x, classes = sparse_counts(400, 1000)
    fit = rwf.run(x, loss="kl", prior="uniform", draws=5, seed=1)
    assert adjusted_rand_score(classes, rwf.summarize(fit)["labels"]) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("choice", [{}, {"engine": {"name": "gibbs", "burn_in": 5}}, {"method": "dp-rich"}])
def test_no_array_is_columns_by_columns(choice):
    columns, classes = 4000, np.arange(40) < 20
    x = np.random.default_rng(0).normal(size=(40, columns)) + 2 * classes[:, None] * (np.arange(columns) % 5 == 0)
    rwf.summarize(rwf.run(x[:, :100], draws=5, seed=1, **choice))  # compiling takes memory too
    tracemalloc.start()
    try:
        fit = rwf.run(x, draws=5, seed=1, threads=1, **choice)
        labels, _ = rwf.summarize(fit)["labels"], rwf.predict(fit, x[:2])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert adjusted_rand_score(classes, labels) == 1
    assert peak < 8 * columns**2
    assert len(fit.attrs["config"]) < 100 * columns
