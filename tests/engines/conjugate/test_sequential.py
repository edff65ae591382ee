import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp, softmax
from sklearn.metrics import adjusted_rand_score

import rwf
from engines.conjugate.oracle import GRID_LOSS, Normal, grid, mixture_density

PLAIN = {"prune": 0, "merge": 0}


def replayed(normal, x, clusters, concentration):
    """Each row's chances on arrival, the last being that of a new cluster, if the earlier rows went to `clusters`."""
    for row in range(1, len(x)):
        earlier, new = clusters[:row], x[row : row + 1]
        parts = [x[:row][earlier == k] for k in range(earlier.max() + 1)]
        scores = [np.log(len(part)) + normal.given(part).log_predictive(new)[0] for part in parts]
        yield softmax([*scores, np.log(concentration(row, len(parts))) + normal.log_predictive(new)[0]])


@pytest.mark.parametrize("method", ["asugs", "sugs"])
def test_a_pass_follows_algorithm_1(method):
    normal, x = Normal.example(), 2 * grid(50, 1)
    stream = rwf.Stream(method=method, loss=normal.settings, prior={"concentration": 2}, engine=PLAIN, seed=1)
    answer = stream.partial_fit(x).latest
    rule = (lambda rows, count: count / (0.5 + np.log(rows))) if method == "asugs" else lambda *_: 2
    chances = list(replayed(normal, x, answer.clusters, rule))
    np.testing.assert_allclose(answer.probabilities[1:], list(map(np.take, chances, answer.clusters[1:])))
    assert np.array_equal(list(map(np.argmax, chances)), answer.clusters[1:]) == (method == "sugs")


def test_a_sampled_cluster_has_its_stated_chance():
    normal, x = Normal.example(), np.array([[0.0, 0.0], [0.9, 0.4]])
    joins = np.mean([next(replayed(normal, order, np.zeros(2, int), lambda *_: 1))[0] for order in (x, x[::-1])])
    assert 0.2 < joins < 0.8
    fit = rwf.run(x, method="asugs", loss=normal.settings, prior={"concentration": 1}, engine=PLAIN, draws=1500, seed=1)
    assert float((fit["posterior"]["n_clusters"] == 1).mean()) == pytest.approx(joins, abs=0.04)


def test_asugs_finds_the_papers_sixteen_clusters():
    counts, scores = [], []
    for seed in range(40):
        fit = rwf.run(grid(500, seed), method="asugs", loss=GRID_LOSS, draws=1, seed=seed, threads=1)
        counts.append(fit["posterior"]["n_clusters"].item())
        scores.append(rwf.log_predictive_density(fit, grid(1000, 1000 + seed)).mean())
    assert counts.count(16) >= 30
    assert np.mean(scores) >= -2.06


def test_rows_of_pruned_clusters_are_assigned_again():
    groups = np.repeat([0, 1, 0, 1], [200, 200, 1, 1])
    x = np.random.default_rng(0).normal(0, 0.16, (402, 2)) + groups[:, None] * [9, 0]
    x[-2:] = [[-3, 0], [12, 0]]
    kept, pruned = (
        rwf.run(x, method="sugs", loss=GRID_LOSS, engine=engine, draws=3, seed=0)["posterior"] for engine in (PLAIN, {})
    )
    assert (kept["n_clusters"] > 2).all()
    assert [adjusted_rand_score(groups, labels) for labels in pruned["labels"].values[0]] == [1, 1, 1]


def test_a_finite_prior_caps_the_clusters():
    keywords = {"prior": {"name": "dirichlet-multinomial", "concentration": 5}, "clusters": 5, "engine": PLAIN}
    fit = rwf.run(grid(200, 0), method="sugs", loss=GRID_LOSS, draws=5, seed=0, **keywords)
    assert (fit["posterior"]["n_clusters"] == 5).all()


@pytest.mark.parametrize("engine", [{"name": "sequential"}, {"name": "variational", "components": 6}], ids=str)
def test_resuming_threads_and_chunks_change_no_draw(engine, tmp_path):
    keywords = {"method": "dp-mixture", "loss": GRID_LOSS, "engine": engine, "seed": 3}
    whole = rwf.run(grid(220, 0), draws=9, threads=1, **keywords)["posterior"].to_dataset()
    rwf.run(grid(220, 0), draws=4, out=tmp_path / "a.zarr", chunk_size=3, **keywords)
    resumed = rwf.run(grid(220, 0), draws=9, out=tmp_path / "a.zarr", resume=True, threads=2, **keywords)
    xr.testing.assert_equal(resumed["posterior"].to_dataset(), whole)
    assert len(np.unique(whole["labels"][0], axis=0)) > 1


@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.parametrize(
    "engine",
    [
        {"name": "gibbs", "start": "cold", "burn_in": 5, "concentration_prior": [1, 1]},
        {"name": "sequential"},
        {"name": "variational", "components": 4},
    ],
    ids=lambda engine: engine["name"],
)
def test_the_density_of_new_rows_is_the_mean_over_draws(engine):
    normal, x, new = Normal.example(), 50 * grid(30, 0) + 7, 50 * grid(6, 1)
    fit = rwf.run(x, method="dp-mixture", loss=normal.settings, engine=engine, standardize=True, draws=3, seed=0)
    draws, spread = fit["posterior"].to_dataset().stack(sample=("chain", "draw")), x.std(axis=0, ddof=1)
    seen, seen_new = ((rows - x.mean(axis=0)) / spread for rows in (x, new))
    concentrations = draws["concentration"].values if "concentration" in draws else np.ones(3)
    pairs = zip(draws["labels"].values.T, concentrations, strict=True)
    each = [mixture_density(normal, seen, labels, concentration, seen_new) for labels, concentration in pairs]
    expected = logsumexp(each, axis=0) - np.log(len(each) * spread.prod())
    np.testing.assert_allclose(rwf.log_predictive_density(fit, new), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"name": "pitman-yor", "discount": 0.3}, "adapt its concentration"),
        ({"penalty": 3, "size_reward": 0}, "cannot use the prior"),
    ],
)
def test_priors_with_no_sequential_rule_are_refused(prior, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.run(grid(20, 0), method="asugs", loss=GRID_LOSS, prior=prior, seed=0)
