"""The Bayesian lasso against numerical integration."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import gammaln

import rwf


def table_of(rows=14, correlation=0.6, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], rows)
    return pd.DataFrame({"a": 3 * x[:, 0] + 5, "b": x[:, 1] / 7, "y": 20 + 4 * (0.5 * x[:, 0] + rng.normal(size=rows))})


def integrated(table, weights, penalty):
    """The chances of the four models, and the moments of the draws. The grid is over σ and each coefficient over σ."""
    spread, values = table.std().to_numpy(), table.to_numpy()
    residuals = (
        (values - np.average(values, axis=0, weights=weights)) / spread * np.sqrt(weights / weights.mean())[:, None]
    )
    (aa, ab, ay), (_, bb, by), (_, _, yy) = residuals.T @ residuals
    step, noise = 0.04, np.geomspace(0.15, 4, 70)
    line, chances, sums = np.arange(-5 + step / 2, 5, step), [], []
    for a, b in ((np.zeros(1), np.zeros(1)), (line, np.zeros(1)), (np.zeros(1), line), (line, line)):
        count, (a, b, s) = (len(a) > 1) + (len(b) > 1), np.meshgrid(a, b, noise, sparse=True)
        size = np.abs(a) + np.abs(b)
        # A sampled penalty has the prior Exp(1), and is integrated out in closed form.
        slab = (
            count * np.log(penalty) - penalty * size if penalty else gammaln(count + 1) - (count + 1) * np.log1p(size)
        )
        squares = yy / s**2 - 2 * (a * ay + b * by) / s + a * a * aa + 2 * a * b * ab + b * b * bb
        mass = np.exp(slab - squares / 2) * s ** (1.0 - len(table)) * (step / 2) ** count / (1 + (count == 1))
        first, second = a * s * spread[2] / spread[0], b * s * spread[2] / spread[1]
        chances.append(mass.sum())
        sums.append([(mass * value).sum() for value in (first, second, s * spread[2], first**2, second**2)])
    return np.array(chances) / sum(chances), np.sum(sums, axis=0) / sum(chances)


@pytest.mark.parametrize(
    ("penalty", "correlation", "weighted"), [(1.5, 0.6, False), (None, 0.98, False), (6.0, 0.3, True)]
)
def test_the_draws_match_numerical_integration(penalty, correlation, weighted):
    table = table_of(correlation=correlation)
    weights = np.random.default_rng(1).uniform(1, 9, 14) if weighted else np.ones(14)
    settings = {
        "prior": {"penalty": penalty},
        "engine": {"thin": 3},
        "row_weights": weights,
        "draws": 10_000,
        "seed": 1,
    }
    draws = rwf.run(table, method="bayesian-lasso", target="y", **settings)["posterior"]
    coefficients, noise = draws["coefficients"].values.reshape(-1, 2), draws["noise_scale"].values.ravel()
    chances, moments = integrated(table, weights, penalty)
    assert chances.min() > 0.02
    np.testing.assert_allclose(np.bincount((coefficients != 0) @ [1, 2]) / len(noise), chances, atol=0.01)
    deviations = np.sqrt(moments[3:] - moments[:2] ** 2)
    np.testing.assert_allclose((coefficients.mean(axis=0) - moments[:2]) / deviations, 0, atol=0.02)
    np.testing.assert_allclose(coefficients.std(axis=0), deviations, rtol=0.025)
    assert noise.mean() == pytest.approx(moments[2], rel=0.005)
    middle = np.average(table, axis=0, weights=weights)
    errors = (draws["intercept"].values.ravel() + coefficients @ middle[:2] - middle[2]) / noise * np.sqrt(14)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.02)


@pytest.mark.filterwarnings("ignore:The chains disagree")
def test_resuming_threads_and_chunks_change_no_draw(tmp_path):
    keywords = {"method": "bayesian-lasso", "target": "y", "seed": 3, "chains": 2}
    whole = rwf.run(table_of(40), draws=19, threads=1, **keywords)["posterior"].to_dataset()
    rwf.run(table_of(40), draws=7, out=tmp_path / "a.zarr", chunk_size=3, **keywords)
    resumed = rwf.run(table_of(40), draws=19, out=tmp_path / "a.zarr", resume=True, threads=2, **keywords)
    xr.testing.assert_equal(resumed["posterior"].to_dataset(), whole)


def test_copies_share_their_selection_and_a_constant_has_none():
    table = table_of(300).assign(copy=lambda table: table["a"] * 2, constant=1.0)
    chances = rwf.summarize(rwf.run(table, method="bayesian-lasso", target="y", seed=1))["selection_probability"]
    assert chances.sel(column="a").item() == pytest.approx(chances.sel(column="copy").item(), abs=0.06)
    assert chances.sel(column="constant") == 0


def test_intervals_for_new_outcomes_cover_them():
    fit, new = rwf.run(table_of(400), method="bayesian-lasso", target="y", draws=200, seed=1), table_of(1000, seed=1)
    found = rwf.predict(fit, new).to_pandas()
    assert new["y"].between(found["outcome_lower"], found["outcome_upper"]).mean() == pytest.approx(0.9, abs=0.04)


@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.parametrize(("rows", "noise"), [(30, 0.3), (300, 0.0)], ids=["wide", "no errors"])
def test_the_true_columns_are_found(rows, noise):
    x = np.random.default_rng(0).normal(size=(rows, 61))
    x[:, 60] = 3 * x[:, 0] - 2 * x[:, 1] + noise * x[:, 60]
    summary = rwf.summarize(rwf.run(x, method="bayesian-lasso", target="c61", draws=200, seed=1))
    np.testing.assert_allclose(summary["median"], np.r_[3, -2, np.zeros(58)], atol=noise + 1e-5)


@pytest.mark.parametrize("table", [table_of(2), table_of().assign(y=1.0)], ids=["two rows", "constant target"])
def test_a_table_with_no_errors_to_learn_from_is_refused(table):
    with pytest.raises(rwf.InputError, match="a target that varies"):
        rwf.run(table, method="bayesian-lasso", target="y")
