"""Degenerate and extreme tables get the right answer, or a refusal that says why."""

import numpy as np
import pytest

import rwf
from partitions import blobs, commonest_count, labels_of, mean_rand_index, objectives_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
X, CLASSES = blobs(3, 90, 2, 12, seed=3)
METHODS = [
    "sdp-rich",
    "dp-rich",
    "k-means",
    pytest.param("k-dissimilarities", marks=pytest.mark.slow),
]


def run(x, method, **settings):
    fit = rwf.run(x, method=method, draws=20, seed=1, **settings)
    assert np.isfinite(objectives_of(fit)).all()
    assert np.isfinite(fit["posterior"]["centers"][:, :, 0]).all()
    return fit


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "x",
    [
        np.c_[X, np.full(90, 7.0)],
        np.c_[X, X[:, 0]],
        X * 1e-3 + 1e8,
        X * 1e-12,
        X * 1e150 / 30,
        np.c_[X @ np.random.default_rng(0).normal(size=(2, 120))] + np.random.default_rng(1).normal(size=(90, 120)) * 3,
    ],
    ids=["constant column", "duplicated column", "1e8 plus little", "tiny", "huge", "wide"],
)
def test_plain_clusters_are_found(x, method):
    fit = run(x, method)
    assert commonest_count(fit) == 3
    assert mean_rand_index(fit, CLASSES) > 0.9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("far", [1e4, 1e12])
def test_an_extreme_outlier_stands_alone_and_hides_nothing(method, far):
    fit = run(np.vstack([X, [far, far]]), method)
    assert mean_rand_index(fit, [*CLASSES, 3]) > 0.9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("x", [np.full((20, 3), 2.5), np.array([[1.0, 2.0]])], ids=["all equal", "one row"])
def test_one_point_is_one_cluster(x, method):
    fit = run(x, method)
    assert not labels_of(fit).any()
    np.testing.assert_allclose(fit["posterior"]["centers"][0, 0, 0], x[0])


@pytest.mark.parametrize("method", METHODS)
def test_one_cluster_can_be_asked_for(method):
    assert commonest_count(run(X, method, clusters=1)) == 1


@pytest.mark.parametrize("method", METHODS)
def test_as_many_clusters_as_distinct_rows_are_made_and_no_more(method):
    x = np.array([[0.0, 0], [5, 1], [1, 9]]).repeat(4, axis=0)
    assert mean_rand_index(run(x, method, clusters=3), np.arange(12) // 4) > 0.95  # a light row may drift
    with pytest.raises(rwf.InputError, match="4 clusters cannot be made of 3 distinct rows"):
        run(x, method, clusters=4)


def test_an_infinite_value_is_named():
    with pytest.raises(rwf.InputError, match=r"(?i)row 91.*infinit"):
        rwf.run(np.vstack([X, [np.inf, 0]]))


def test_values_too_large_to_square_are_refused_until_standardised():
    with pytest.raises(rwf.InputError, match="standardize=True"):
        rwf.run(X * 1e200)
    assert mean_rand_index(rwf.run(X * 1e200, method="k-means", standardize=True, draws=9, seed=1), CLASSES) > 0.9


@pytest.mark.parametrize("tiny", [1e-8, 0])
@pytest.mark.parametrize("engine", ["optimize", "random-weighting", {"start": "cold"}])
def test_a_far_point_of_no_weight_takes_no_centre(engine, tiny):
    x, weights = np.array([1.0, 1, 5, 5, 100, 100])[:, None], [1e8] * 4 + [tiny] * 2
    centers = run(x, "k-means", clusters=2, row_weights=weights, engine=engine)["posterior"]["centers"].values
    np.testing.assert_allclose(centers[0, ..., 0] - [1, 5], 0, atol=1e-9)
