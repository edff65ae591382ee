"""Runs that cover each kernel, each way through it and each prior, and the comparison with the CPU."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import rwf

sys.path.append(str(Path(__file__).parents[2] / "plugins" / "example"))
from rwf_example import Canberra, EvenSizes, Power

ROWS = 19
"""No multiple of any block."""


def blobs(rows=ROWS, columns=2):
    """Three groups that overlap, so that rows move."""
    generator = np.random.default_rng(0)
    return generator.normal(size=(rows, columns)) + generator.normal(0, 2, (3, columns))[np.arange(rows) % 3]


def positive(rows=ROWS):
    return np.exp(blobs(rows, 3) / 2)


def counts(rows=ROWS):
    return np.random.default_rng(1).poisson(positive(rows) * 3)


def binary(rows=ROWS):
    return (blobs(rows, 9) > 0).astype(int)


def distances(rows=ROWS):
    return cdist(blobs(rows), blobs(rows))


def weighted(loss, prior, clusters=None, **engine):
    return {"loss": loss, "prior": prior, "clusters": clusters, "engine": {"name": "random-weighting"} | engine}


def cold(loss, prior, clusters=None, **engine):
    return weighted(loss, prior, clusters, **{"start": "cold", "restarts": 1} | engine)


def best(loss, prior, clusters=None, **engine):
    return weighted(loss, prior, clusters, **{"name": "optimize", "restarts": 2} | engine)


def gibbs(loss, prior, clusters=None, **engine):
    return weighted(loss, prior, clusters, **{"name": "gibbs", "burn_in": 1} | engine) | {"chains": 2}


def crp(penalty, size_reward=0.2):
    return {"name": "crp", "penalty": penalty, "size_reward": size_reward}


def scaled(covariance, **settings):
    return {"name": "mahalanobis", "covariance": covariance} | settings


EUCLID = "squared-euclidean"
EXACT = {"name": "crp", "concentration": 1.0}
PITMAN_YOR = {"name": "pitman-yor", "concentration": 1.0, "discount": 0.3}
CAPPED = {"name": "dirichlet-multinomial", "concentration": 1.0}
TINY_WEIGHTS = {"weights": "gamma", "weight_shape": 0.05}

CASES = {
    "default": (blobs, {}),
    "k-means": (blobs, {"method": "k-means", "clusters": 3}),
    "k-means-cold": (blobs, cold(EUCLID, "uniform", 4, restarts=2)),
    "dp-rich-cold": (blobs, cold(EUCLID, crp(3.0))),
    "dp-means-collapsed": (blobs, cold(EUCLID, crp(2.0, 0), collapsed=True, **TINY_WEIGHTS)),
    "bootstrap": (blobs, weighted(EUCLID, crp(3.0), weights="bootstrap")),
    "groups": (blobs, weighted(EUCLID, crp(3.0)) | {"groups": [str(row // 2) for row in range(ROWS)]}),
    "too-few-sweeps": (blobs, cold(EUCLID, crp(3.0), max_sweeps=1)),
    "full-cold": (blobs, cold(scaled("full"), crp(1.0))),
    "full-collapsed": (blobs, weighted(scaled("full"), PITMAN_YOR, collapsed=True, restarts=1)),
    "full-best": (blobs, best(scaled("full"), "uniform", 3) | {"standardize": True}),
    "diagonal": (blobs, cold(scaled("diagonal"), crp(1.0))),
    "fixed": (blobs, weighted(scaled([[2.0, 0.5], [0.5, 1.0]], prior_strength=0.3), CAPPED, 4)),
    "per-cluster": (blobs, cold(scaled("per-cluster"), "uniform", 3, **TINY_WEIGHTS)),
    "per-cluster-cold": (blobs, cold(scaled("per-cluster"), crp(0.2, 0))),
    "kl": (positive, cold("kl", "uniform", 3)),
    "poisson": (counts, cold("poisson", crp(3.0))),
    "poisson-collapsed": (counts, cold("poisson", "uniform", 4, collapsed=True, **TINY_WEIGHTS)),
    "bernoulli": (binary, weighted("bernoulli", "uniform", 3, restarts=1)),
    "itakura-saito-best": (positive, best("itakura-saito", crp(1.0))),
    "minkowski": (blobs, cold({"name": "minkowski", "p": 3, "power": 1.5}, crp(2.0))),
    "precomputed-best": (distances, best("precomputed", "uniform", 3)),
    "gibbs-euclid": (blobs, gibbs(EUCLID, "uniform", 3, thin=2)),
    "gibbs-mahalanobis": (blobs, gibbs("mahalanobis", CAPPED, 4, start="cold")),
    "gibbs-bernoulli": (binary, gibbs("bernoulli", "uniform", 3)),
    "gibbs-poisson": (counts, gibbs("poisson", PITMAN_YOR, tempering=0.5)),
    "gibbs-minkowski": (blobs, gibbs("minkowski", "uniform", 3)),
    "gibbs-without-matrix": (blobs, gibbs("minkowski", EXACT, matrix_megabytes=0)),
    "gibbs-precomputed": (distances, gibbs("precomputed", EXACT, learning_rate=2.0)),
    "example": (positive, cold(Power(exponent=2.5), EvenSizes(), 3)),
    "example-gibbs": (positive, gibbs(Power(exponent=2.5), EvenSizes(), 3, learning_rate=0.3)),
    "example-pairwise": (positive, gibbs(Canberra(), EvenSizes(), 3, learning_rate=2.0)),
}


def run(data, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rwf.RwfWarning)  # so few draws mix badly
        return rwf.run(data, **{"draws": 2, "seed": 7} | settings)


def assert_same(found, expected):
    """Whole numbers exactly, and others to rounding."""
    for group in ("posterior", "sample_stats"):
        assert set(found[group].data_vars) == set(expected[group].data_vars)
        for name, values in expected[group].data_vars.items():
            assert (found[group][name].dims, found[group][name].dtype) == (values.dims, values.dtype)
            if values.dtype.kind == "f":
                np.testing.assert_allclose(found[group][name], values, rtol=1e-7, atol=1e-9, err_msg=name)
            else:
                np.testing.assert_array_equal(found[group][name], values, err_msg=name)


def compare(data, **settings):
    """Run on the current device and on the CPU, and return the first."""
    found = run(data, device="cuda", **settings)
    assert_same(found, run(data, **settings))
    return found


def mixed(rows):
    """Numbers, a category and counts."""
    generator, groups = np.random.default_rng(3), np.arange(rows) % 3
    kinds = np.where(generator.random(rows) < 0.7, groups, generator.integers(3, size=rows))
    table = pd.DataFrame(blobs(rows), columns=["a", "b"])
    return table.assign(kind=np.array(["ash", "elm", "oak"])[kinds], visits=generator.poisson(1 + 3 * groups))


MIXTURES = {
    "mixture": (mixed, {"tails": "normal"}),
    "mixture-t": (mixed, {"tails": "t"}),
    "mixture-missing": (lambda rows: mixed(rows).assign(a=lambda table: table["a"].mask(table.index % 7 == 0)), {}),
}


def compare_mixtures(case, rows):
    """The CPU works in single precision, so a fit may rest a step sooner or later, and a rare label differ."""
    data, loss = MIXTURES[case]
    settings = {"method": "mixture", "loss": loss, "clusters": 3, "draws": 4, "seed": 7}
    found, expected = (rwf.run(data(rows), device=device, **settings) for device in ("cuda", "cpu"))
    assert (found["posterior/labels"] == expected["posterior/labels"]).mean() > 0.99
    np.testing.assert_allclose(found["posterior/shares"], expected["posterior/shares"], atol=2e-3)
    np.testing.assert_allclose(found["sample_stats/objective"], expected["sample_stats/objective"], 1e-5, 0.02)
