"""The tuned kernels against the plain algorithm, and against the objective's definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln

import rwf
from engines.partition import oracle
from partitions import blobs, labels_of, objectives_of, settings_of
from rwf.plugin import CovariancePrior
from rwf.summary.geometry import model_of
from rwf.testing import partition_loss
from rwf_kernels import random

LOSSES = {
    "euclid": {"name": "squared-euclidean"},
    "full": {"name": "mahalanobis", "covariance": "full"},
    "diagonal": {"name": "mahalanobis", "covariance": "diagonal"},
    "fixed": {"name": "mahalanobis", "covariance": 1.5, "prior_strength": 0.05},
}


def with_priors(loss, columns):
    if not isinstance(loss.get("covariance"), str):
        return loss
    return loss | {"prior_mean": 0.0, "prior_strength": 0.02, "prior_dof": columns + 3, "prior_scale": 2.0}


def uniforms(seed, draw, purpose, count):
    values = np.empty(count)
    random.fill_uniform(random.Substream(seed, 0, draw, purpose), values)
    return values


def weights_of(seed, draw, rows):
    return -np.log(uniforms(seed, draw, random.WEIGHTS, rows))


def order_of(seed, draw, rows):
    order = np.arange(rows)
    random.shuffle(random.Substream(seed, 0, draw, random.ORDER), order, np.empty(rows))
    return order


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize(
    ("clusters", "rows", "columns", "spread", "reward"),
    [
        (5, 90, 2, 4, 0.0),
        (5, 90, 2, 4, 0.5),
        (4, 70, 11, 1.5, 1.0),
        (110, 330, 3, 25, 0.5),
        (260, 520, 2, 150, 0.5),
        (3, 40, 1, 6, 0.5),
    ],
)
def test_kernel_gives_the_oracles_labels(name, clusters, rows, columns, spread, reward):
    x, penalty = blobs(clusters, rows, columns, spread)[0], 3.0 + 2 * columns
    fit = rwf.run(
        x,
        loss=with_priors(LOSSES[name], columns),
        prior={"penalty": penalty, "size_reward": reward},
        engine={"start": "cold", "restarts": 1},
        draws=3,
        seed=4,
    )
    euclid = CovariancePrior("fixed", np.zeros(columns), 0.0, np.inf, np.eye(columns) / 2)
    prior = euclid if name == "euclid" else model_of(fit).loss.covariance_prior(columns)
    counts = np.arange(rows + 2)
    tables = penalty * counts, -reward * gammaln(np.maximum(counts, 1))
    for draw, labels in enumerate(labels_of(fit)):
        expected = oracle.descend(x, weights_of(4, draw, rows), order_of(4, draw, rows), prior, *tables)
        assert labels.tolist() == expected.tolist()
    assert labels_of(fit).max() >= min(clusters - 2, 65)  # past 64 clusters, centres are searched by an index


@pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
@given(st.sampled_from(list(LOSSES)), st.integers(0, 10**6), st.integers(1, 9), st.floats(1, 30), st.floats(0, 2))
def test_no_sweep_raises_the_objective_and_the_stored_one_is_the_draws(name, seed, columns, penalty, reward):
    x = blobs(4, 50, columns, 3, seed)[0]
    weights, objectives = weights_of(seed, 0, 50), []
    for sweeps in range(1, 6):
        fit = rwf.run(
            x,
            loss=with_priors(LOSSES[name], columns),
            prior={"penalty": penalty, "size_reward": reward},
            engine={"start": "cold", "restarts": 1, "max_sweeps": sweeps},
            draws=1,
            seed=seed,
        )
        labels = labels_of(fit)[0]
        sizes = np.bincount(labels)
        prior_cost = penalty * len(sizes) - reward * gammaln(sizes).sum()
        objectives.append(partition_loss(model_of(fit).loss, x, labels, weights) + prior_cost)
        assert objectives_of(fit)[0] == pytest.approx(objectives[-1], rel=1e-9, abs=1e-9)
    assert (np.diff(objectives) <= 1e-9).all()


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
def test_stored_centres_and_covariance_are_the_weighted_ones_in_the_users_units(covariance):
    x = blobs(3, 90, 3, 5)[0] * [1, 100, 0.01] + [0, 1e4, -3]
    fit = rwf.run(x, loss={"covariance": covariance}, draws=2, seed=8)
    prior = model_of(fit).loss.covariance_prior(3)
    for draw, labels in enumerate(labels_of(fit)):
        centers, expected = oracle.fit_parameters(x, weights_of(8, draw, 90), labels, prior)
        stored = fit["posterior"].isel(chain=0, draw=draw)
        np.testing.assert_allclose(stored["centers"][: len(centers)], list(centers.values()), rtol=1e-9)
        assert stored["centers"][len(centers) :].isnull().all()
        np.testing.assert_allclose(stored["covariance"], expected if covariance == "full" else np.diag(expected), 1e-8)


@pytest.mark.parametrize("start", ["pilot", "cold"])
def test_k_means_draws_are_fixed_points_of_weighted_lloyd(start):
    x = blobs(12, 600, 20, 0.7)[0]
    fit = rwf.run(x, method="k-means", clusters=12, engine={"start": start}, draws=4, seed=2)
    for draw, labels in enumerate(labels_of(fit)):
        weights = weights_of(2, draw, 600)
        centers = np.array([np.average(x[labels == k], 0, weights[labels == k]) for k in range(12)])
        squares = ((x[:, None] - centers) ** 2).sum(axis=2)
        assert squares.argmin(axis=1).tolist() == labels.tolist()
        assert objectives_of(fit)[draw] == pytest.approx(weights @ squares.min(axis=1), rel=1e-9)


def test_whole_row_weights_act_as_repeated_rows():
    x, repeats = blobs(3, 30, 2, 5)[0], np.arange(30) % 4 + 1
    settings = {"method": "k-means", "clusters": 3, "engine": "optimize", "seed": 1}
    weighted, repeated = rwf.run(x, row_weights=repeats, **settings), rwf.run(x.repeat(repeats, 0), **settings)
    assert objectives_of(weighted) == pytest.approx(objectives_of(repeated))


@pytest.mark.parametrize(
    ("engine", "variance"),
    [({}, 1.0), ({"weights": "gamma", "weight_shape": 4}, 0.25), ({"weights": "bootstrap"}, 1.0)],
)
def test_one_centre_varies_as_its_weights_imply(engine, variance):
    x = np.random.default_rng(0).normal(size=(200, 1))
    fit = rwf.run(x, method="k-means", clusters=1, engine=engine, draws=4000, seed=1)
    assert float(fit["posterior"]["centers"].var()) == pytest.approx(variance * x.var() / 200, rel=0.08)


@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "dp-rich", "engine": {"start": "cold"}}, {"method": "k-means", "engine": {"weights": "bootstrap"}}],
)
def test_threads_chunks_and_the_number_of_draws_change_nothing(settings):
    x = blobs(4, 120, 3, 3)[0]
    one = rwf.run(x, draws=30, seed=3, threads=1, **settings)
    for threads, chunk_size, draws in ((2, 7, 30), (2, 1, 45)):
        other = rwf.run(x, draws=draws, seed=3, threads=threads, chunk_size=chunk_size, **settings)
        assert np.array_equal(labels_of(other)[:30], labels_of(one))
        assert np.array_equal(objectives_of(other)[:30], objectives_of(one))
        assert settings_of(other)["prior"] == settings_of(one)["prior"]
    assert not np.array_equal(labels_of(rwf.run(x, draws=30, seed=4, **settings)), labels_of(one))
