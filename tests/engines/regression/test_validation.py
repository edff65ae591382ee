import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from engines.regression import lasso_oracle as oracle


@pytest.mark.parametrize("kind", ["two-step", "ordinary"])
def test_leave_one_out_errors_are_those_of_scikit_learn(kind):
    x, y = oracle.regression(20, 5)
    fixed = 1.0 + np.arange(20) % 3
    fit = oracle.run(
        x, y, engine={"cross_validation": kind, "folds": 1000, "refit": kind == "two-step"}, row_weights=fixed
    )

    def held_out(row, penalty):
        weights = np.where(np.arange(20) == row, 0, fixed)
        coefficients, intercept = oracle.sklearn_lasso(x, y, weights, penalty * weights.sum() / fixed.sum())
        if kind == "two-step":
            coefficients, intercept = oracle.least_squares(x, y, weights, coefficients != 0)
        return y[row] - intercept - x[row] @ coefficients

    curve, chosen = fit["cross_validation"].dataset, oracle.penalty_of(fit)
    for penalty in curve["penalty"].values[:80:13]:
        squares = [held_out(row, penalty) ** 2 for row in range(20)]
        assert curve["error"].sel(penalty=penalty) == pytest.approx(np.average(squares, weights=fixed) ** 0.5)
    assert curve["error"].sel(penalty=chosen, method="nearest") == pytest.approx(float(curve["error"].min()))
    assert_allclose(curve["residual"], [held_out(row, chosen) for row in range(20)], atol=1e-6)


@pytest.mark.slow
def test_two_step_validation_takes_larger_penalties_and_finds_the_true_columns():
    ratios, shares = [], []
    for seed in range(5):
        x, y = oracle.regression(300, 30, seed)
        two, one = (oracle.run(x, y, draws=50, engine={"cross_validation": kind}) for kind in ("two-step", "ordinary"))
        ratios.append(oracle.penalty_of(two) / oracle.penalty_of(one))
        shares.append((oracle.draws_of(two)[0] != 0).mean(axis=0))
    assert np.median(ratios) > 1.5
    assert np.min(np.array(shares)[:, :3]) > 0.9
    assert np.mean(np.array(shares)[:, 3:]) < 0.2


def test_the_penalty_that_is_reported_gives_the_same_draws():
    x, y = oracle.regression()
    chosen = oracle.run(x, y)
    assert f"The penalty {oracle.penalty_of(chosen):g} was chosen by two-step" in oracle.notes_of(chosen)
    assert_array_equal(oracle.draws_of(oracle.run(x, y, oracle.penalty_of(chosen)))[0], oracle.draws_of(chosen)[0])


def test_a_target_without_noise_is_recovered():
    x, _ = oracle.regression()
    truth = np.r_[3, -2, np.zeros(6)]
    coefficients, intercept = oracle.draws_of(oracle.run(x, x @ truth + 1, draws=50))
    assert_allclose(coefficients, np.tile(truth, (50, 1)), atol=1e-9)
    assert_allclose(intercept, 1)


def test_among_tied_penalties_the_choice_is_at_neither_end():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(400, 3))
    fit = oracle.run(x, x @ [5, 5, 5] + rng.normal(size=400), draws=100)
    curve = fit["cross_validation"].dataset
    tied = curve["penalty"].values[np.isclose(curve["error"], curve["error"].min())]
    assert 10 * tied.min() < oracle.penalty_of(fit) < tied.max() / 10
    assert oracle.draws_of(fit)[0].all()
