"""Priors for each column, prior mass, the targets of calibration, and classical scaling."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from sklearn.metrics import adjusted_rand_score

import rwf
from rwf.numerics.components import classical_scaling, principal_components
from rwf.testing import check_loss
from rwf_builtin.mahalanobis import Mahalanobis

CLASSES = np.arange(90) % 3
X = np.random.default_rng(0).normal(size=(90, 2)) + 7 * np.array([[0, 0], [1, 0], [0, 1]])[CLASSES]
SHARED = {"covariance": "diagonal", "prior_mean": 1.0, "prior_scale": [2.0, 3.0]}


def labels_of(fit):
    return fit["posterior"]["labels"].values[0]


@pytest.mark.parametrize("start", ["pilot", "cold"])
def test_equal_priors_for_each_column_give_the_draws_of_a_shared_one(start):
    settings = {"prior": {"penalty": 8}, "engine": {"start": start}, "draws": 30, "seed": 1}
    shared = rwf.run(X, loss=SHARED | {"prior_strength": 0.1, "prior_dof": 6}, **settings)
    each = rwf.run(X, loss=SHARED | {"prior_strength": [0.1, 0.1], "prior_dof": [6, 6]}, **settings)
    assert np.array_equal(labels_of(each), labels_of(shared))
    for name in ("posterior/centers", "posterior/covariance", "sample_stats/objective"):
        np.testing.assert_allclose(each[name], shared[name], rtol=1e-9)
    np.testing.assert_allclose(rwf.predict(each, X[:5] + 0.3), rwf.predict(shared, X[:5] + 0.3))


def test_priors_that_differ_by_column_minimise_their_objective():
    check_loss(Mahalanobis(covariance="diagonal", prior_strength=[0.01, 1, 5], prior_dof=[4.5, 9, 30]))


def test_prior_mass_gives_the_dirichlet_process_posterior_of_a_mean():
    x, guess, mass = X[:20, :1], np.array([[10.0], [20.0], [30.0]]), 6.0
    engine = {"prior_mass": mass, "imagined_rows": guess}
    fit = rwf.run(x, method="k-means", clusters=1, engine=engine, draws=2000, seed=1)
    atoms, masses = np.append(x, guess), np.append(np.ones(20), np.full(3, mass / 3))
    mean = np.average(atoms, weights=masses)
    variance = np.average((atoms - mean) ** 2, weights=masses) / (masses.sum() + 1)
    centers = fit["posterior"]["centers"].values
    assert (centers.mean(), centers.var()) == (pytest.approx(mean, abs=0.1), pytest.approx(variance, rel=0.1))


def test_imagined_rows_stay_out_of_the_draws():
    engine = {"prior_mass": 3, "imagined_rows": [[90.0, 90.0]]}
    fit = rwf.run(X, method="dp-means", prior={"penalty": 80}, engine=engine, draws=20, seed=1)
    assert np.array_equal(labels_of(fit).max(axis=1) + 1, fit["posterior"]["n_clusters"][0])
    assert np.nanmax(fit["posterior"]["centers"]) < 20
    made_up = rwf.run(X, engine={"prior_mass": 5}, draws=20, seed=1)
    assert adjusted_rand_score(CLASSES, rwf.summarize(made_up)["labels"]) > 0.95


@pytest.mark.parametrize("target", [3.3, 3.8])
def test_the_penalty_is_calibrated_to_a_fractional_mean(target):
    fit = rwf.run(X, clusters=target, draws=1000, seed=1)
    assert float(fit["posterior"]["n_clusters"].mean()) == pytest.approx(target, abs=0.15)


@pytest.mark.parametrize("choice", [{"method": "k-means"}, {"engine": "optimize"}])
def test_a_fraction_is_refused_where_k_is_no_mean(choice):
    with pytest.raises(rwf.InputError, match="whole number"):
        rwf.run(X, clusters=2.5, **choice)


def test_calibration_by_mutual_information():
    fit = rwf.run(X, reference=CLASSES, set={"run.agreement": "nmi"}, draws=20, seed=1)
    assert "normalised mutual information of 0.9" in " ".join(fit.attrs["notes"]).replace("1.000", "0.9")


@pytest.mark.parametrize("form", [pdist(X), squareform(pdist(X))], ids=["condensed", "square"])
def test_classical_scaling_gives_back_points_in_a_plane(form):
    fit = rwf.run(form, set={"run.coordinates": 3}, draws=20, seed=1)
    np.testing.assert_allclose(pdist(fit["observed_data"]["data"].values), pdist(X), atol=1e-8)
    assert fit["observed_data"].sizes["column"] == 2
    assert json.loads(fit.attrs["config"])["run"]["coordinates"] == 3
    assert adjusted_rand_score(CLASSES, rwf.summarize(fit)["labels"]) > 0.95


def test_principal_components_are_the_classical_scaling_of_euclid():
    x = np.random.default_rng(1).normal(size=(60, 80)) * np.append([30, 20, 10], np.ones(77))
    found, wanted = principal_components(x, 3), classical_scaling(squareform(pdist(x)), 3)
    assert np.abs(np.diag(np.corrcoef(found.T, wanted.T), 3)) == pytest.approx(1)
