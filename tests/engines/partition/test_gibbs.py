"""Gibbs posteriors against GBClust and the oracles of Rigon, Herring and Dunson (2023); their diagnostics."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import rwf
from partitions import blobs, labels_of, objectives_of, settings_of, together
from rwf.engines.diagnostics import effective_size, r_hat

CORNERS = np.array([(-2, -2), (-2, 2), (2, -2), (2, 2)])
GIBBS_K_MEANS = {"method": "k-means", "engine": "gibbs"}


@pytest.mark.parametrize(
    ("name", "settings", "lowest", "mean"),
    [
        ("iris_squared_euclidean", GIBBS_K_MEANS, 78.8514, 80.14),
        ("iris_manhattan", {"method": "k-dissimilarities"}, 113.4087, 114.61),
        ("carcinoma_bernoulli", {"method": "k-binary"}, 177.8531, 190.6),
    ],
)
def test_reference_results_come_out(reference_dir, name, settings, lowest, mean):
    data = reference_dir / "data" / f"{name.partition('_')[0]}.csv"
    fit = rwf.run(data, clusters=3, draws=5000, seed=1, **settings)
    reference = pd.read_csv(reference_dir / "reference" / f"{name}_co_clustering.csv.gz", header=None).to_numpy()
    assert objectives_of(fit).min() == pytest.approx(lowest, abs=1e-3)
    assert objectives_of(fit).mean() == pytest.approx(mean, rel=0.01)
    assert np.abs(together(labels_of(fit)) - reference).mean() < 0.005


def distance_from_oracle(x, log_densities, **settings):
    memberships = softmax(log_densities, axis=1)
    draws = labels_of(rwf.run(x, clusters=4, draws=600, chains=2, seed=1, **settings))
    return np.abs(together(draws) - memberships @ memberships.T)[np.triu_indices(len(x), 1)].mean()


@pytest.mark.parametrize(("variance", "most"), [(0.75, 0.010), (1.5, 0.027), (3, 0.062)])
def test_co_clustering_is_near_the_oracles(variance, most):
    differences = []
    for seed in range(10):
        x = CORNERS.repeat(50, axis=0) + np.random.default_rng(seed).normal(size=(200, 2)) * variance**0.5
        differences.append(
            distance_from_oracle(x, -((x[:, None] - CORNERS) ** 2).sum(axis=2) / (2 * variance), **GIBBS_K_MEANS)
        )
    assert np.mean(differences) < most


@pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
def test_manhattan_withstands_heavy_tails_better():
    differences = []
    for rng in map(np.random.default_rng, range(5)):
        x = CORNERS.repeat(50, axis=0) + rng.normal(size=(200, 2)) / np.sqrt(rng.chisquare(2, (200, 1)) / 2)
        densities = -2 * np.log1p(((x[:, None] - CORNERS) ** 2).sum(axis=2) / 2)
        differences.append(
            [distance_from_oracle(x, densities, **how) for how in ({"method": "k-dissimilarities"}, GIBBS_K_MEANS)]
        )
    manhattan, euclid = np.mean(differences, axis=0)
    assert manhattan < euclid


@pytest.mark.parametrize("method", ["k-means", "k-dissimilarities"])
def test_a_chain_does_not_depend_on_threads_or_chunks_and_thins_as_told(method):
    x = blobs(3, 60, 2, 2)[0]

    def chains(burn_in, thin, draws, **settings):
        engine = {"name": "gibbs", "burn_in": burn_in, "thin": thin}
        with warnings.catch_warnings(action="ignore", category=rwf.RwfWarning):
            fit = rwf.run(x, method=method, clusters=3, engine=engine, draws=draws, chains=2, seed=1, **settings)
        return fit["posterior"]["labels"].values

    every = chains(0, 1, 100, threads=1)
    assert np.array_equal(chains(0, 1, 100, threads=2, chunk_size=7), every)
    assert np.array_equal(chains(10, 3, 1), chains(12, 1, 1))
    assert not np.array_equal(chains(10, 3, 1), chains(10, 1, 1))
    assert not np.array_equal(every[0], every[1])


def test_chains_that_disagree_are_reported():
    x = blobs(12, 120, 2, 30)[0]  # three clusters can share twelve groups in many ways
    engine = {"name": "gibbs", "start": "cold", "learning_rate": 1}
    with pytest.warns(rwf.RwfWarning, match="chains disagree"):
        rwf.run(x, method="k-means", clusters=3, engine=engine, draws=100, chains=12, seed=1)


def test_the_default_rate_suits_the_loss_and_the_prior():
    x = blobs(3, 90, 2, 9)[0]

    def rate(**settings):
        return settings_of(rwf.run(x, engine="gibbs", draws=5, seed=1, **settings))["engine"]["learning_rate"]

    assert rate(method="k-means") == "auto"
    assert rate(method="dp-rich") == pytest.approx(0.5, rel=0.25)  # 1 / 2σ²
    with pytest.raises(rwf.InputError, match="fewer clusters than there are distinct rows"):
        rwf.run(x, method="dp-rich", engine={"name": "gibbs", "learning_rate": "auto"})


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_diagnostics_agree_with_arviz():
    import arviz

    values = np.random.default_rng(0).normal(size=(4, 1000))
    for step in range(1, 1000):
        values[:, step] += 0.8 * values[:, step - 1]
    values[0] += 0.3
    assert r_hat(values) == pytest.approx(float(arviz.rhat(values)), abs=1e-6)
    assert effective_size(values[1:]) == pytest.approx(float(arviz.ess(values[1:])), rel=0.05)
