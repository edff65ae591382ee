import math

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats
from scipy.special import betaln

import rwf
from engines.conjugate.oracle import GRID_LOSS, Normal, grid, partitions, posterior, total_variation, urn
from rwf.engines.diagnostics import r_hat
from rwf.engines.model import config_of
from rwf.plugin import MarginalLoss

ROWS = np.array([[-1.9, 0.2], [-1.5, 0.7], [-2.2, -0.3], [1.6, 1.4], [0.1, 0.3], [2.0, 2.1], [1.2, -2.0]])
FIVE = ROWS[[0, 1, 3, 4, 6]]
SINGLE_SITE, SPLIT_MERGE = {"split_merge": 0}, {"single_site": False, "split_merge": 15}
EACH_MOVE = pytest.mark.parametrize("moves", [SINGLE_SITE, SPLIT_MERGE], ids=["single-site", "split-merge"])
pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


def sample(x, loss, engine, draws, **keywords):
    keywords = {"chains": 1, "seed": 1, "threads": 1} | keywords
    engine = {"start": "cold", "burn_in": 20} | engine
    return rwf.run(x, method="dp-mixture", loss=loss, engine=engine, draws=draws, **keywords)


@EACH_MOVE
def test_seven_rows_match_the_enumerated_posterior(moves):
    normal = Normal.example()
    exact = posterior(ROWS, normal.log_evidence, urn())
    assert max(exact.values()) < 1 / 3, "no one partition should carry the test"
    assert total_variation(sample(ROWS, normal.settings, moves, 40_000), exact) < 0.03


@EACH_MOVE
@pytest.mark.parametrize(
    ("form", "prior", "log_prior"),
    [
        ("diagonal", {"name": "crp", "concentration": 0.4}, urn(0.4)),
        ("full", {"name": "pitman-yor", "concentration": 0.5, "discount": 0.4}, urn(0.5, 0.4)),
        ("full", {"name": "dirichlet-multinomial", "concentration": 0.7, "clusters": 3}, urn(2.1, -0.7)),
        ("full", {"name": "crp", "penalty": 1.5, "size_reward": 0}, lambda labels: -1.5 * max(labels)),
    ],
    ids=["diagonal", "pitman-yor", "finite", "penalty"],
)
@pytest.mark.slow
def test_other_models_match_too(moves, form, prior, log_prior):
    normal = Normal.example(2, form)
    fit = sample(FIVE, normal.settings, moves, 10_000, prior=prior)
    assert total_variation(fit, posterior(FIVE, normal.log_evidence, log_prior)) < 0.03


def test_a_fixed_number_of_clusters_is_kept():
    normal = Normal.example()
    exact = posterior(FIVE, normal.log_evidence, lambda labels: 0.0 if max(labels) == 2 else -np.inf)
    assert total_variation(sample(FIVE, normal.settings, {}, 6000, prior="uniform", clusters=3), exact) < 0.03


def test_a_far_row_leaves_the_posterior_exact():
    normal, x = Normal.example(1), np.array([[0.0], [0.5], [1e9], [1.3e9], [-1.0]])
    exact = posterior(x, normal.log_evidence, urn())
    assert total_variation(sample(x, normal.settings, {}, 4000), exact) < 0.03


@pytest.mark.slow
def test_a_sampled_concentration_matches_quadrature():
    def moment(clusters, power):
        def integrand(value):
            likelihood = value**clusters * math.exp(math.lgamma(value) - math.lgamma(value + 5))
            return value**power * stats.gamma.pdf(value, 2, scale=1 / 1.5) * likelihood

        return integrate.quad(integrand, 0, 60)[0]

    normal, mass, first = Normal.example(), *({k: moment(k, power) for k in range(1, 6)} for power in (0, 1))
    exact = posterior(
        FIVE, normal.log_evidence, lambda z: math.log(mass[max(z) + 1]) + sum(map(math.lgamma, np.bincount(z)))
    )
    fit = sample(FIVE, normal.settings, {"concentration_prior": [2, 1.5]}, 10_000)
    assert total_variation(fit, exact) < 0.04
    mean = sum(share * first[max(z) + 1] / mass[max(z) + 1] for z, share in exact.items())
    assert float(fit["posterior"]["concentration"].mean()) == pytest.approx(mean, rel=0.05)


def test_the_objective_is_minus_the_log_posterior():
    normal = Normal.example()
    exact, fit = posterior(FIVE, normal.log_evidence, urn()), sample(FIVE, normal.settings, {}, 50)
    logs = np.log([exact[tuple(labels)] for labels in fit["posterior"]["labels"].values[0]])
    assert np.ptp(logs) > 1
    assert np.ptp(fit["sample_stats"]["objective"].values[0] + logs) < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_optimize_finds_the_enumerated_mode(seed):
    normal, x = Normal.example(), np.random.default_rng(seed).normal(0, 2, (6, 2))
    exact, engine = posterior(x, normal.log_evidence, urn()), {"name": "optimize", "start": "cold"}
    fit = rwf.run(x, method="dp-mixture", loss=normal.settings, engine=engine, seed=seed)
    assert tuple(fit["posterior"]["labels"].values[0, 0]) == max(exact, key=exact.get)


def test_resuming_threads_and_chunks_change_no_draw(tmp_path):
    x, engine = grid(80, 0), {"concentration_prior": [1, 1], "thin": 2, "burn_in": 1}
    whole = sample(x, GRID_LOSS, engine, 24, chains=2)
    assert whole["posterior"]["n_clusters"].max() > 9, "the clusters should outgrow their first slots"
    sample(x, GRID_LOSS, engine, 7, chains=2, out=tmp_path / "a.zarr", chunk_size=5)
    resumed = sample(x, GRID_LOSS, engine, 24, chains=2, out=tmp_path / "a.zarr", resume=True, threads=2)
    for group in ("posterior", "sample_stats"):
        xr.testing.assert_equal(resumed[group].to_dataset(), whole[group].to_dataset())
    assert not np.array_equal(*whole["posterior"]["labels"].values)


def test_clusters_sets_the_prior_mean_of_k():
    fit = sample(ROWS[:6], Normal.example().settings, {}, 1, clusters=3)
    log_prior = urn(config_of(fit)["prior"]["concentration"])
    assert sum((max(z) + 1) * math.exp(log_prior(z)) for z in partitions(6)) == pytest.approx(3)


@pytest.mark.parametrize(
    ("engine", "keywords", "message"),
    [
        ({"split_merge": 0, "single_site": False}, {}, "nothing moves"),
        ({"single_site": False}, {"prior": "uniform", "clusters": 2}, "this prior fixes"),
        ({"concentration_prior": [1, 1]}, {"prior": "uniform", "clusters": 2}, "no concentration to sample"),
        ({}, {"row_weights": np.arange(1.0, 8)}, "no row weights"),
        ({}, {"prior": "uniform", "clusters": 8}, "8 clusters cannot be made"),
    ],
)
def test_what_cannot_work_is_refused(engine, keywords, message):
    with pytest.raises(rwf.InputError, match=message):
        sample(ROWS, GRID_LOSS, engine, 1, **keywords)


@pytest.mark.slow
def test_chains_from_one_cluster_agree_on_the_grid():
    fit = rwf.run(grid(500, 0), method="dp-mixture", engine={"start": "cold"}, seed=1)
    counts = fit["posterior"]["n_clusters"].values
    assert r_hat(counts) < 1.05
    assert 16 <= np.median(counts) <= 19


class Coins(MarginalLoss):
    """Yes/no columns under uniform priors. The statistics are each column's count, and then the rows'."""

    name = "coins"

    @staticmethod
    def update(statistics, row, sign):
        for column in range(len(row)):
            statistics[column] += sign * row[column]
        statistics[-1] += sign

    @staticmethod
    def log_predictive(statistics, row):
        total = 0.0
        for column in range(len(row)):
            chance = (statistics[column] + 1) / (statistics[-1] + 2)
            total += math.log(chance if row[column] else 1 - chance)
        return total

    def empty(self, columns):
        return np.zeros(columns + 1)

    def centers(self, statistics, columns):
        return (statistics[:, :-1] + 1) / (statistics[:, -1:] + 2)


@pytest.mark.slow
def test_another_marginal_loss_runs_on_the_same_sampler():
    x = np.array([[1, 1, 0], [1, 1, 1], [0, 0, 1], [0, 0, 0], [1, 0, 0.0]])
    exact = posterior(x, lambda rows: betaln(1 + rows.sum(0), 1 + (1 - rows).sum(0)).sum(), urn())
    assert total_variation(sample(x, Coins(), {}, 20_000), exact) < 0.03


def test_merging_needs_a_loss_that_can_merge():
    with pytest.raises(rwf.InputError, match=r"set engine\.merge to 0"):
        rwf.run(np.eye(3), method="asugs", loss=Coins(), seed=0)
