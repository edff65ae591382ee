"""Whole runs find what was planted, with no tuning."""

import numpy as np
import pytest

from engines.features.planted import allocation, best_means, counts, least_loss, run, same_features, setting, tabletop

ALGORITHMS = {"plain": {}, "collapsed": {"collapsed": True}, "stepwise": {"stepwise": True}}
each_algorithm = pytest.mark.parametrize("engine", ALGORITHMS.values(), ids=ALGORITHMS)


def solves(seed, engine):
    x, planted, _ = tabletop(seed)
    has, _ = allocation(run(x, {"name": "optimize", **engine}, seed=seed))
    return has.shape[1] == 5 and least_loss(x, has) <= least_loss(x, planted) * (1 + 1e-9)


@pytest.mark.slow
@each_algorithm
def test_nineteen_of_twenty_tabletops_are_solved(engine):
    assert sum(solves(seed, engine) for seed in range(20)) >= 19


@each_algorithm
def test_reweighted_draws_are_the_planted_features(engine):
    x, planted, means = tabletop(20)
    fit = run(x, engine)
    assert all(same_features(allocation(fit, draw)[0], planted) for draw in range(8))
    bases = fit["posterior"]["feature_means"].values[0, :, 0]
    assert np.abs(bases.mean(axis=0) - means[0]).max() < 0.1
    # The base's standard error is near 0.1·√(5/100).
    assert 0.015 < bases.std(axis=0, ddof=1).mean() < 0.03


@each_algorithm
@pytest.mark.parametrize("shape", [(100, 144), (150, 2)])
def test_noise_around_a_mean_has_the_base_alone(engine, shape):
    x = np.random.default_rng(0).normal(0.5, 0.1, shape)
    has, means = allocation(run(x, {"name": "optimize", **engine}))
    np.testing.assert_array_equal(has, np.ones((len(x), 1)))
    np.testing.assert_allclose(means[0], x.mean(axis=0))


@pytest.mark.parametrize("stepwise", [False, True])
def test_noise_around_zero_has_no_features(stepwise):
    x = np.random.default_rng(0).normal(size=(60, 20))
    fit = run(x, {"name": "optimize", "stepwise": stepwise})
    assert counts(fit) == [0]
    assert fit["sample_stats"]["objective"].item() == pytest.approx(np.square(x).sum())


def test_the_stored_objective_and_means_are_in_the_users_units():
    x, weights = 37 * tabletop(1, 40)[0], np.random.default_rng(0).uniform(0, 9, 40)
    fit = run(x, row_weights=weights, prior={"penalty": 70_000})
    has, means = allocation(fit)
    assert has.shape[1] == 5
    np.testing.assert_allclose(means, best_means(x, has, weights), atol=1e-9)
    assert fit["sample_stats"]["objective"].item() == pytest.approx(least_loss(x, has, weights) + 5 * 70_000)


def test_standardised_means_are_in_the_users_units():
    x = tabletop(1, 40)[0] * np.geomspace(1e-3, 1e3, 144)
    has, means = allocation(run(x, standardize=True))
    assert has.shape[1] == 5
    np.testing.assert_allclose(means, best_means(x, has), atol=1e-9)


@pytest.mark.parametrize("clusters", [3, 6])
def test_the_penalty_is_calibrated_to_clusters(clusters):
    x = tabletop(2, 40)[0]
    assert counts(run(x, clusters=clusters)) == [clusters]
    assert counts(run(x, "random-weighting", clusters=clusters, draws=60)).mean() == pytest.approx(clusters, abs=0.6)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, 5), ({"clusters": 3}, 3), ({"clusters": 7}, 7), ({"clusters": 7, "prior": {"penalty": 8}}, 5)],
)
def test_k_features_fills_its_cap_unless_a_penalty_stops_it(settings, expected):
    assert counts(run(tabletop(3, 50)[0], method="k-features", **settings)) == [expected]


@each_algorithm
def test_the_published_algorithm_gains_from_restarts_and_the_default_needs_none(engine):
    x, planted, _ = tabletop(4)

    def objective(restarts, start="cold"):
        fit = run(x, {"name": "optimize", "start": start, "restarts": restarts, **engine}, prior={"penalty": 10})
        return fit["sample_stats"]["objective"].item()

    assert objective(1) > objective(150) > objective(1, "pilot") == pytest.approx(least_loss(x, planted) + 50)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_rare_features_come_back_as_planted(seed):
    x, planted, _ = tabletop(seed, share=0.08)
    assert same_features(allocation(run(x))[0], planted)


@pytest.mark.slow
def test_a_table_longer_than_the_searched_sample_is_solved():
    x, planted, _ = tabletop(0, 2500)
    assert same_features(allocation(run(x, {"name": "optimize", "restarts": 2}, prior={"penalty": 100}))[0], planted)


def test_the_example_config_finds_the_appliances(project_dir):
    import pandas as pd

    fit = run(project_dir / "configs" / "homes.toml", "random-weighting")
    text = pd.read_csv(project_dir / "configs" / "homes.csv")["planted"]
    planted = np.array([text.str.contains(name) for name in ("", "oven", "heat_pump", "solar", "car")]).T
    assert setting(fit, "prior", "penalty") > 0
    assert all((allocation(fit, draw)[0] == planted).mean() > 0.98 for draw in range(8))
