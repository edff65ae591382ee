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


@pytest.mark.parametrize("engine", [{}, PLAIN], ids=["pruned and merged", "plain"])
def test_sva_finds_the_sixteen_clusters(engine):
    x = grid(500, 7)
    draws = rwf.run(x, method="sva", loss=GRID_LOSS, engine=engine, draws=10, seed=1)["posterior"]
    cells = np.clip(np.round(x + 1.5), 0, 3) @ [4, 1]
    assert np.mean([adjusted_rand_score(cells, labels) for labels in draws["labels"].values[0]]) > 0.93
    assert np.median(draws["n_clusters"]) > 16 if engine else np.median(draws["n_clusters"]) == 16


@pytest.mark.parametrize("form", ["full", "diagonal"])
def test_sva_gives_every_cluster_its_share_of_each_row(form):
    prior, x = Normal.example(2, form), 2 * grid(40, 1)
    shares, dropped = np.zeros((len(x), 0)), 0
    for row in range(len(x)):
        clusters = [prior.given(x[:row], weights[:row]) for weights in shares.T]
        densities = [cluster.log_predictive(x[[row]])[0] for cluster in (*clusters, prior)]
        chances = softmax(np.log([*shares.sum(axis=0), 2]) + densities)
        if chances[-1] > 0.2:
            shares = np.column_stack([shares, np.zeros(len(x))])
        else:
            chances, dropped = chances[:-1] / chances[:-1].sum(), dropped + 1
        shares[row] = chances
    assert 0 < dropped < len(x) - 2
    settings = {"loss": prior.settings, "prior": {"concentration": 2}, "engine": PLAIN | {"threshold": 0.2}}
    stream = rwf.Stream(method="sva", seed=1, **settings).partial_fit(x)
    assert np.array_equal(stream.latest.clusters, shares.argmax(axis=1))
    np.testing.assert_allclose(stream.latest.probabilities, shares.max(axis=1))
    terms = [np.log(weights.sum()) + prior.given(x, weights).log_predictive(x) for weights in shares.T]
    expected = logsumexp([*terms, np.log(2) + prior.log_predictive(x)], axis=0) - np.log(len(x) + 2)
    np.testing.assert_allclose(rwf.log_predictive_density(stream.tree(), x), expected)


def test_sugs_keeps_a_posterior_over_its_grid():
    normal, x, points, weights = Normal.example(), 2 * grid(50, 1), np.array([0.1, 1, 5, 40]), np.array([4.0, 3, 2, 1])
    engine = PLAIN | {"concentration_grid": points, "grid_weights": weights}
    answer = rwf.Stream(method="sugs", loss=normal.settings, engine=engine, seed=1).partial_fit(x).latest
    for row in range(1, len(x)):
        sizes, chosen = np.bincount(answer.clusters[:row]), answer.clusters[row]
        seats = np.array([np.append(sizes, point) / (row + point) for point in points])
        clusters = [normal.given(x[:row][answer.clusters[:row] == k]) for k in range(len(sizes) + 1)]
        chances = softmax(np.log(weights @ seats) + [cluster.log_predictive(x[[row]])[0] for cluster in clusters])
        assert (chosen, answer.probabilities[row]) == (chances.argmax(), pytest.approx(chances.max()))
        weights = weights * seats[:, chosen]
    assert answer.clusters.max() > 1


def test_the_first_pass_is_traced_row_by_row():
    normal, x, engine = Normal.example(), 2 * grid(30, 1), PLAIN | {"diagnostics": True}
    fit = rwf.run(x, method="asugs", loss=normal.settings, prior={"concentration": 2}, engine=engine, draws=1, seed=1)
    trace, labels = fit["first_pass"], fit["posterior"]["labels"].values[0, 0]
    order = np.append(np.setdiff1d(np.arange(30), trace["arriving_row"]), trace["arriving_row"])
    for step in range(1, 30):
        earlier, new, found = order[:step], x[[order[step]]], trace.sel(step=step)
        count = len(set(labels[earlier]))
        mixture = mixture_density(normal, x[earlier], labels[earlier], 1e-300, new)
        assert found["log_likelihood_ratio"].item() == pytest.approx((normal.log_predictive(new) - mixture)[0])
        assert found["n_clusters"] == count
        assert found["concentration"].item() == pytest.approx(count / (0.5 + np.log(step)))


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("asugs", {"engine": {"concentration_grid": [1, 2]}}, "replaces the adaptive rule"),
        ("sugs", {"engine": {"concentration_grid": [1, 2], "grid_weights": [1]}}, "one weight for each"),
        ("sugs", {"engine": {"concentration_grid": [1, 2]}, "clusters": 3}, "only one"),
        ("sva", {"prior": {"name": "pitman-yor", "discount": 0.6}}, "Raise engine.threshold"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(method, settings, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.run(grid(20, 0), method=method, loss=GRID_LOSS, seed=0, **settings)
