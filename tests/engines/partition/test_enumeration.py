"""On seven rows, every partition can be listed: samplers must match the posterior, and optimisers find its mode."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from scipy.special import gammaln, softmax, xlogy

import rwf
from partitions import all_partitions, labels_of, objectives_of, total_variation

ROWS = 7
PARTITIONS = all_partitions(ROWS)
SIZES = [np.bincount(labels) for labels in PARTITIONS]
POINTS = np.random.default_rng(1).gamma(3, size=(ROWS, 2))
BITS = np.array([[0, 0, 0, 1], [0, 0, 1, 1], [1, 1, 0, 0], [1, 1, 1, 0], [0, 0, 0, 0], [1, 1, 1, 1], [1, 0, 1, 0.0]])
COVARIANCE = np.array([[2.0, 0.5], [0.5, 1.0]])


def squares(x):
    return ((x - x.mean(axis=0)) ** 2).sum()


def bernoulli(x):
    center = (x.sum(axis=0) + 0.5) / (len(x) + 1)
    return -(xlogy(x, center) + xlogy(1 - x, 1 - center)).sum()


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


# The loss's settings, the rows, and one cluster's loss.
LOSSES = {
    "euclid": ("squared-euclidean", POINTS, squares),
    "scaled": (
        {"name": "mahalanobis", "covariance": COVARIANCE},
        POINTS,
        lambda x: squares(x @ np.linalg.cholesky(np.linalg.inv(COVARIANCE))) / 2,
    ),
    "poisson": ("poisson", POINTS, lambda x: (x * np.log(x / x.mean(axis=0))).sum()),
    "bernoulli": ("bernoulli", BITS, bernoulli),
    "manhattan": ("minkowski", POINTS, lambda x: pdist(x, "cityblock").sum() / len(x)),
}
# The prior's settings, and the log probability of a partition with these sizes, up to a constant.
PRIORS = {
    "uniform": ({"name": "uniform", "clusters": 3}, lambda sizes: 0.0 if len(sizes) == 3 else -np.inf),
    "crp": ({"name": "crp", "concentration": 0.6}, lambda sizes: len(sizes) * np.log(0.6) + gammaln(sizes).sum()),
    "limit": ({"name": "crp", "penalty": 1.5, "size_reward": 0.4}, lambda s: 0.4 * gammaln(s).sum() - 1.5 * len(s)),
    "dirichlet": (
        {"name": "dirichlet-multinomial", "clusters": 4, "concentration": 0.8},
        lambda s: -gammaln(5 - len(s)) + (gammaln(s + 0.8) - gammaln(0.8)).sum() if len(s) < 5 else -np.inf,
    ),
    "pitman-yor": (
        {"name": "pitman-yor", "concentration": 0.4, "discount": 0.3},
        lambda s: np.log(0.4 + 0.3 * np.arange(1, len(s))).sum() + (gammaln(s - 0.3) - gammaln(0.7)).sum(),
    ),
}


@cache
def losses_of(loss):
    _, x, cluster_loss = LOSSES[loss]
    return np.array([sum(cluster_loss(x[z == k]) for k in range(z.max() + 1)) for z in PARTITIONS])


def log_priors_of(prior):
    return np.array([PRIORS[prior][1](sizes) for sizes in SIZES])


def sample(x, loss, prior, **engine):
    engine |= {"name": "gibbs", "burn_in": 50, "thin": 2}
    return rwf.run(x, loss=loss, prior=prior, engine=engine, draws=100_000, chains=2, seed=1)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("loss", ["euclid", "scaled", slow("poisson"), slow("bernoulli"), "manhattan"])
def test_gibbs_matches_the_posterior(loss, prior):
    fit = sample(LOSSES[loss][1], LOSSES[loss][0], PRIORS[prior][0], learning_rate=0.8)
    posterior = softmax(log_priors_of(prior) - 0.8 * losses_of(loss))
    assert total_variation(labels_of(fit), PARTITIONS, posterior) < 0.03
    last = np.flatnonzero((labels_of(fit)[-1] == PARTITIONS).all(axis=1))
    assert objectives_of(fit)[-1] == pytest.approx(losses_of(loss)[last].item(), abs=1e-9)


@pytest.mark.parametrize(("loss", "shape"), [("euclid", ROWS), ("manhattan", 2 * ROWS)])
@pytest.mark.parametrize(("a", "b", "tempering"), [(0, 0, 1), (2, 3, 0.5)])
def test_a_sampled_rate_matches_the_posterior_with_the_rate_integrated_out(loss, shape, a, b, tempering):
    settings = {"learning_rate": "auto", "rate_prior_shape": a, "rate_prior_rate": b, "tempering": tempering}
    fit = sample(POINTS, LOSSES[loss][0], PRIORS["uniform"][0], **settings)
    shape, rates = a + tempering * shape, np.maximum(b + tempering * losses_of(loss), 1e-300)
    posterior = softmax(log_priors_of("uniform") - shape * np.log(rates))
    assert total_variation(labels_of(fit), PARTITIONS, posterior) < 0.03
    assert float(fit["posterior"]["learning_rate"].mean()) == pytest.approx(posterior @ (shape / rates), rel=0.02)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("collapsed", [False, slow(True)])
@pytest.mark.parametrize("loss", ["euclid", "scaled", slow("poisson"), "manhattan"])
def test_optimize_finds_the_best_partition(loss, prior, collapsed):
    engine = {"name": "optimize", "restarts": 200, "collapsed": collapsed}
    fit = rwf.run(POINTS, loss=LOSSES[loss][0], prior=PRIORS[prior][0], engine=engine, seed=1)
    assert labels_of(fit)[0].tolist() == PARTITIONS[np.argmin(losses_of(loss) - log_priors_of(prior))].tolist()


def test_a_matrix_its_condensed_form_and_rows_on_the_fly_give_the_same_chain():
    x = np.random.default_rng(2).normal(size=(40, 3))
    engine, settings = {"learning_rate": 3.0, "start": "cold"}, {"clusters": 3, "draws": 70, "seed": 1}

    def chain(data, loss, **more):
        return labels_of(rwf.run(data, method="k-dissimilarities", loss=loss, engine=engine | more, **settings))

    kept, distances = chain(x, "minkowski"), pdist(x, "cityblock")
    assert np.array_equal(chain(x, "minkowski", matrix_megabytes=0), kept)
    assert np.array_equal(chain(squareform(distances), "precomputed"), kept)
    assert np.array_equal(chain(distances, "precomputed"), kept)
