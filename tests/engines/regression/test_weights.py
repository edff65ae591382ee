"""Weights that the kernel does not draw itself, and plugins that the solver does not solve."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

import rwf
from rwf.plugin import Prior, RegressionLoss, WeightScheme
from rwf_builtin.least_squares import LeastSquares

RNG = np.random.default_rng(0)
SUBJECTS = pd.DataFrame(RNG.normal(size=(40, 3)), columns=list("aby")).eval("y = y + 2 * a").assign(subject=range(40))


def test_repeated_rows_in_groups_are_no_surer_than_single_ones():
    table, settings = SUBJECTS.loc[SUBJECTS.index.repeat(9)], {"method": "lasso", "target": "y", "seed": 1}
    fits = [rwf.run(table, prior={"penalty": 0}, **settings, **{key: "subject"}) for key in ("groups", "exclude")]
    grouped, plain = (fit["posterior"]["coefficients"].std("draw").values for fit in fits)
    np.testing.assert_allclose(grouped / plain, 3, rtol=0.15)
    held_out = fits[0]["cross_validation"]["residual"].values.reshape(40, 9)
    assert np.ptp(held_out, axis=1).max() == 0  # a subject's rows are in one fold


class Ramp(WeightScheme):
    name = "ramp"

    def draw(self, rng, count):
        return np.linspace(0.2, 1.8, count)


@pytest.mark.parametrize("kind", ["none", "common", "independent"])
def test_a_plugins_weights_reach_the_rows_and_the_penalty(kind):
    table, weights = SUBJECTS.drop(columns="subject"), np.linspace(0.2, 1.8, 40)
    engine = {"weights": Ramp(), "penalty_weights": kind, "refit": False}
    fit = rwf.run(table, method="lasso", target="y", prior={"penalty": 9}, engine=engine, draws=2, seed=1)
    units = table[["a", "b"]].std().values * {"none": 1, "common": weights[0], "independent": weights[:2]}[kind]
    expected = Lasso(9 / (2 * weights.sum()), tol=1e-12).fit(table[["a", "b"]] / units, table["y"], weights).coef_
    np.testing.assert_allclose(fit["posterior"]["coefficients"][0, 1], expected / units, atol=1e-8)


class Huber(RegressionLoss):
    name = "huber"


class Derived(LeastSquares):
    name = "derived"


class Ridge(Prior):
    name = "ridge"
    kind = "coefficients"
    penalty: float | None = None


@pytest.mark.parametrize("method", ["lasso", "bayesian-lasso"])
@pytest.mark.parametrize(
    "parts", [{"loss": Huber()}, {"loss": Derived()}, {"prior": Ridge()}, {"loss": Huber(), "prior": Ridge()}], ids=str
)
def test_another_loss_or_prior_is_not_run_as_the_lasso(method, parts):
    with pytest.raises(rwf.InputError, match=f"cannot fit .*'{next(iter(parts.values())).name}'"):
        rwf.run(SUBJECTS, method=method, target="y", **parts)
