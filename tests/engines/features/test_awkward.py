"""Odd tables get the right answer, and bad requests a clear refusal."""

import numpy as np
import pytest

import rwf
from engines.features.planted import allocation, counts, run, same_features, tabletop

X, PLANTED, MEANS = tabletop(0, 40)
SAME_FEATURES = {
    "tiny": X * 1e-12,
    "huge": X * 1e150,
    "far from 0": X + 1e8,
    "constant and repeated columns": np.column_stack([X, np.ones(40), X[:, :3]]),
    "no noise": PLANTED @ MEANS,
}


@pytest.mark.parametrize("x", SAME_FEATURES.values(), ids=SAME_FEATURES)
def test_the_planted_features_survive(x):
    fit = run(x)
    assert same_features(allocation(fit)[0], PLANTED)
    summary = rwf.summarize(fit)
    assert same_features(summary["features"].values, PLANTED)
    np.testing.assert_array_equal(rwf.predict(fit, x), summary["features"])


@pytest.mark.parametrize("engine", ["optimize", "random-weighting"])
@pytest.mark.parametrize("rows", [1, 12])
def test_equal_rows_are_a_base(rows, engine):
    has, means = allocation(run(np.tile(X[0], (rows, 1)), engine))
    np.testing.assert_array_equal(has, np.ones((rows, 1)))
    np.testing.assert_allclose(means, X[:1])


def test_the_default_penalty_keeps_the_pilots_number_at_its_limit():
    fit = run(X[:2])
    assert counts(fit) == [fit["pilot"].attrs["chosen"]] == [1]


def test_zeros_have_no_features():
    assert not counts(run(np.zeros((6, 3)), "random-weighting")).any()


def test_rows_of_no_weight_do_not_count_but_get_their_features():
    weights, x = np.arange(40) % 4 > 0, X.copy()
    x[0] += 50
    has, _ = allocation(run(x, row_weights=weights * 1.0))
    assert same_features(has[1:], PLANTED[1:])


def test_no_penalty_fits_every_row():
    fit = run(X[:12], prior={"penalty": 0})
    has, means = allocation(fit)
    np.testing.assert_allclose(has @ means, X[:12], atol=1e-9)


@pytest.mark.slow
def test_a_penalty_far_too_low_is_refused():
    with pytest.raises(rwf.InputError, match=r"more than 512 features.*Raise prior\.penalty"):
        run(tabletop(0, 700)[0], {"name": "optimize", "restarts": 1}, prior={"penalty": 1e-3})


def test_sweeps_that_run_out_are_reported():
    with pytest.warns(rwf.RwfWarning, match=r"Raise engine\.max_sweeps"):
        run(X, {"start": "cold", "max_sweeps": 1, "restarts": 1}, prior={"penalty": 4})


@pytest.mark.parametrize(
    ("x", "settings", "message"),
    [
        (X * 1e200, {}, "standardize=True"),
        (X * 1e-200, {}, "standardize=True"),
        (X, {"clusters": 41}, "Lower `clusters=`"),
        (X, {"clusters": 3, "prior": {"penalty": 1}}, "Leave out one"),
        (X, {"prior": {"penalty": -1}}, "0 or more"),
        (X, {"engine": "gibbs", "prior": {"penalty": 1}}, "prior.concentration"),
        (X, {"loss": "poisson"}, "squared-euclidean"),
        (X, {"reference": [0, 1] * 20}, "Use `clusters=`"),
    ],
)
def test_refusals_name_the_mend(x, settings, message):
    with pytest.raises(rwf.InputError, match=message):
        run(x, **settings)
