"""Each draw against scikit-learn, least squares and the optimality conditions, under that draw's own weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from engines.regression import lasso_oracle as oracle
from rwf.engines.regression.lasso import ReweightedLasso


@pytest.mark.parametrize("kind", ["none", "common", "independent"])
@pytest.mark.parametrize(("rows", "columns"), [(60, 8), (1100, 30), (25, 120)])
def test_one_step_draws_are_optimal_and_two_step_draws_refit_them(kind, rows, columns):
    x, y = oracle.regression(rows, columns)
    penalty = 2 * rows**0.5
    one, two = (oracle.run(x, y, penalty, 4, engine={"penalty_weights": kind, "refit": on}) for on in (False, True))
    assert 0 < (oracle.draws_of(one)[0] != 0).mean() < 1
    assert one["sample_stats"]["converged"].values.all()
    for draw, (coefficients, intercept) in enumerate(zip(*oracle.draws_of(one), strict=True)):
        weights, factors = oracle.random_weights(rows, draw), oracle.penalty_weights(kind, columns, draw)
        assert oracle.violation(x, y, weights, penalty * factors, coefficients, intercept) < 1e-10
        expected = oracle.sklearn_lasso(x, y, weights, penalty, factors)
        assert_allclose(np.r_[coefficients, intercept], np.r_[expected], rtol=0, atol=1e-6)
        refitted = np.r_[tuple(part[draw] for part in oracle.draws_of(two))]
        assert_allclose(refitted, np.r_[oracle.least_squares(x, y, weights, expected[0] != 0)], rtol=0, atol=1e-6)
        cost = penalty * factors @ np.abs(coefficients * x.std(axis=0, ddof=1))
        objective = weights @ (y - intercept - x @ coefficients) ** 2 + cost
        assert one["sample_stats"]["objective"].values[0, draw] == pytest.approx(objective)


@pytest.mark.parametrize(("distribution", "shape"), [("exponential", 1.0), ("gamma", 0.4), ("bootstrap", 1.0)])
@pytest.mark.parametrize("refit", [False, True])
def test_penalty_0_is_least_squares_under_random_times_fixed_weights(distribution, shape, refit):
    x, y = oracle.regression()
    fixed = np.arange(len(y)) % 4 * 3.0
    fit = oracle.run(
        x, y, 0, row_weights=fixed, engine={"weights": distribution, "weight_shape": shape, "refit": refit}
    )
    for draw, found in enumerate(zip(*oracle.draws_of(fit), strict=True)):
        weights = fixed * oracle.random_weights(len(y), draw, distribution=distribution, shape=shape)
        assert_allclose(np.r_[found], np.r_[oracle.least_squares(x, y, weights)], rtol=0, atol=1e-9)


@pytest.mark.parametrize("weighted", [False, True])
def test_optimize_is_the_single_fit(weighted):
    x, y = oracle.regression()
    weights = np.random.default_rng(1).exponential(4, len(y)) if weighted else np.ones(len(y))
    fit = oracle.run(x, y, 40, engine={"name": "optimize", "refit": False}, row_weights=weights if weighted else None)
    (coefficients,), (intercept,) = oracle.draws_of(fit)
    assert_allclose(np.r_[coefficients, intercept], np.r_[oracle.sklearn_lasso(x, y, weights, 40)], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("distribution", "variance"), [("exponential", 1), ("gamma", 0.25), ("bootstrap", 1)])
@pytest.mark.parametrize("kind", ["common", "independent"])
def test_penalty_weights_follow_the_distribution(distribution, variance, kind):
    """With an exact linear target, a draw's shrinkage reveals its penalty weights."""
    x = np.random.default_rng(2).normal(size=(80, 2))
    shape = 1 / variance
    engine = {"weights": distribution, "weight_shape": shape, "penalty_weights": kind, "refit": False}
    fit, found = oracle.run(x, x @ [50, 50], 1, 1000, engine=engine), []
    for draw, (coefficients, intercept) in enumerate(zip(*oracle.draws_of(fit), strict=True)):
        weights = oracle.random_weights(80, draw, distribution=distribution, shape=shape)
        found.append(2 * x.T @ (weights * (x @ (50 - coefficients) - intercept)) / x.std(axis=0, ddof=1))
    assert_allclose(np.mean(found, axis=0), 1, atol=0.1)
    assert_allclose(np.var(found, axis=0), variance, rtol=0.25)
    assert np.corrcoef(np.transpose(found))[0, 1] == pytest.approx(float(kind == "common"), abs=0.1)


@pytest.mark.slow
def test_residual_bootstrap_is_distributed_as_a_plain_one():
    x, y = oracle.regression(columns=4)
    rng, ones = np.random.default_rng(3), np.ones(len(y))
    coefficients, intercept = oracle.sklearn_lasso(x, y, ones, 20)
    fitted = intercept + x @ coefficients
    plain = np.array(
        [oracle.sklearn_lasso(x, fitted + rng.choice(y - fitted, len(y)), ones, 20)[0] for _ in range(600)]
    )
    ours = oracle.draws_of(oracle.run(x, y, 20, 4000, engine="residual-bootstrap"))[0]
    assert_allclose((ours.mean(axis=0) - plain.mean(axis=0)) / plain.std(axis=0), 0, atol=0.15)
    assert_allclose(ours.std(axis=0)[:3], plain.std(axis=0)[:3], rtol=0.1)
    assert_allclose((ours != 0).mean(axis=0), (plain != 0).mean(axis=0), atol=0.06)


def test_residual_bootstrap_takes_weights_for_precisions():
    x, y = oracle.regression(columns=3)
    weights = np.arange(len(y)) % 3 * 2.0
    coefficients, intercept = oracle.least_squares(x, y, weights)
    variance = np.var((np.sqrt(weights) * (y - intercept - x @ coefficients))[weights > 0])
    design = np.c_[x, np.ones(len(x))]
    expected = np.sqrt(variance * np.diag(np.linalg.inv(design.T * weights @ design)))
    fit = oracle.run(x, y, 0, 4000, engine="residual-bootstrap", row_weights=weights)
    assert_allclose(np.c_[oracle.draws_of(fit)].std(axis=0), expected, rtol=0.05)


def test_draws_that_did_not_converge_are_counted():
    fit, engine = oracle.run(*oracle.regression(), 5), ReweightedLasso()
    assert engine.review(fit) == []
    fit["sample_stats"]["converged"].values[0, :2] = False
    assert engine.review(fit)[0].startswith("2 draws did not meet")


def test_only_shrunken_draws_are_called_biased():
    x, y = oracle.regression()
    assert "biased" in oracle.notes_of(oracle.run(x, y, 5, engine={"refit": False}))
    assert "biased" not in oracle.notes_of(oracle.run(x, y, 5))
    assert "biased" not in oracle.notes_of(oracle.run(x, y, 0, engine={"refit": False}))
