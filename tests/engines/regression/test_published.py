"""Against glmnet's draws on the Boston data, and Table 2.2 of Ng (2022)."""

import runpy
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rwf


@pytest.mark.parametrize("kind", ["none", "common", "independent"])
def test_boston_draws_agree_with_glmnet(kind, reference_dir):
    table = pd.read_csv(reference_dir / "data" / "boston.csv")
    reference = pd.read_csv(reference_dir / "reference" / "boston_two_step_lasso.csv", index_col=["scheme", "term"])
    settings = {"prior": {"penalty": 8.7555}, "engine": {"penalty_weights": kind}, "draws": 4000, "seed": 1}
    fit = rwf.run((table - table.mean()) / table.std(), method="lasso", target="medv", **settings)
    expected = reference.loc[kind]
    draws = fit["posterior"]["coefficients"].sel(chain=0, column=list(expected.index)).values
    assert_allclose((draws.mean(axis=0) - expected["mean"]) / expected["sd"], 0, atol=0.12)
    assert_allclose(draws.std(axis=0), expected["sd"], rtol=0.1)
    assert_allclose((draws != 0).mean(axis=0), expected["selected"], atol=0.05)


@pytest.mark.slow
def test_intervals_in_setting_8_cover_better_than_the_residual_bootstrap(project_dir):
    script = runpy.run_path(str(project_dir / "benchmarks" / "papers" / "lasso.py"))
    weighted, residual = (
        script["measure"](script["SETTINGS"][8], [name], count).loc[name] for name, count in (("RW1", 100), ("RB", 20))
    )
    assert 0.84 < weighted["coverage"] < 0.92
    assert 0.14 < weighted["width"] < 0.17
    assert residual["coverage"] < 0.7


@pytest.mark.slow
def test_the_width_at_a_zero_is_a_plain_samplers_and_the_thesis_has_other_priors(project_dir, monkeypatch):
    monkeypatch.syspath_prepend(project_dir / "benchmarks")
    script = import_module("papers.lasso_priors")
    tables, rng = script.tables_of(12), np.random.default_rng(0)
    ours, plain = script.by_rwf(tables), script.metropolis(tables, script.DESCRIBED, rng)
    assert np.abs((ours != 0).mean(axis=1) - (plain != 0).mean(axis=1)).mean() < 0.01
    assert_allclose(script.scores(ours)[1:], script.scores(plain)[1:], atol=0.002)
    published = script.TABLE_2_2["Bayesian"][2]
    assert script.scores(script.metropolis(tables, script.MONOMVN, rng))[2] == pytest.approx(published, abs=0.005)
