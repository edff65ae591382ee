"""Degenerate tables, extreme units and mistaken settings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rwf
from engines.regression import lasso_oracle as oracle

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ENGINES = [
    "random-weighting",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("optimize", "residual-bootstrap")),
]


def answers(x, y, penalty=None, **settings):
    """The fit and its coefficients, once everything that follows from it is known to be finite."""
    fit = oracle.run(x, y, penalty, 20, **settings)
    assert fit["sample_stats"]["converged"].values.all()
    for part in (fit["posterior"], fit["sample_stats"], rwf.summarize(fit), rwf.predict(fit, x).to_dataset()):
        assert all(np.isfinite(variable.values).all() for variable in part.data_vars.values())
    return fit, oracle.draws_of(fit)[0]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("penalty", [None, 0])
class TestDegenerate:
    def test_more_columns_than_rows(self, engine, penalty):
        fit, coefficients = answers(*oracle.regression(15, 70), penalty, engine=engine)
        assert (coefficients != 0).sum(axis=1).max() < 15
        assert "theory of the intervals does not reach" in oracle.notes_of(fit)

    def test_a_constant_column_changes_nothing(self, engine, penalty):
        x, y = oracle.regression()
        fit, coefficients = answers(np.c_[x, np.full(len(x), 0.1)], y, penalty, engine=engine)
        assert_allclose(coefficients, np.c_[answers(x, y, penalty, engine=engine)[1], np.zeros(len(coefficients))])
        assert "never selected: c9" in oracle.notes_of(fit)

    def test_a_draw_takes_one_of_two_copies(self, engine, penalty):
        x, y = oracle.regression()
        fit, coefficients = answers(np.c_[x, 3 - 2 * x[:, 0]], y, penalty, engine=engine)
        assert not (coefficients[:, 0] * coefficients[:, 8]).any()
        alone = answers(x, y, oracle.penalty_of(fit), engine=engine)[1]
        assert_allclose(coefficients[:, 0] - 2 * coefficients[:, 8], alone[:, 0])
        assert "c1 = c9" in oracle.notes_of(fit)

    def test_a_constant_target(self, engine, penalty):
        fit, coefficients = answers(oracle.regression()[0], np.full(60, 0.1), penalty, engine=engine)
        assert not coefficients.any()
        assert_array_equal(oracle.draws_of(fit)[1], 0.1)
        assert "target is constant" in oracle.notes_of(fit)

    def test_one_row(self, engine, penalty):
        fit, coefficients = answers(np.array([[1.5, 2.5]]), np.array([3.5]), penalty, engine=engine)
        assert not coefficients.any()
        assert_array_equal(oracle.draws_of(fit)[1], 3.5)


@pytest.mark.parametrize("penalty", [1e6, 1e308])
def test_an_empty_selection_leaves_the_weighted_mean(penalty):
    x, y = oracle.regression()
    fit, coefficients = answers(x, y, penalty, engine={"penalty_weights": "independent"})
    assert not coefficients.any()
    assert_allclose(oracle.draws_of(fit)[1], [np.average(y, weights=oracle.random_weights(60, d)) for d in range(20)])


@pytest.mark.parametrize("design", ["collinear", "copies", "near copies", "low rank", "rare"])
@pytest.mark.parametrize(
    ("rows", "columns"),
    [(12, 90), pytest.param(3, 5, marks=pytest.mark.slow), pytest.param(70, 25, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("penalty", [0, 1e-4, 1])
def test_dependent_columns_still_meet_the_conditions(design, rows, columns, penalty):
    rng = np.random.default_rng(rows)
    noise = rng.normal(size=(rows, columns))
    copies = noise[:, rng.integers(columns // 2, size=columns)]
    designs = {"collinear": noise[:, :1] + noise / 100, "copies": copies, "near copies": copies + 1e-9 * noise}
    x = (designs | {"low rank": noise[:, :2] @ rng.normal(size=(2, columns)), "rare": 1.0 * (noise > 1.3)})[design]
    y = x[:, :3].sum(axis=1) + rng.normal(size=rows)
    fit = oracle.run(x, y, penalty, engine={"weights": "bootstrap", "refit": False, "folds": 2})
    for draw, found in enumerate(zip(*oracle.draws_of(fit), strict=True)):
        assert (
            oracle.violation(x, y, oracle.random_weights(rows, draw, distribution="bootstrap"), penalty, *found) < 1e-6
        )


@pytest.mark.parametrize(
    ("column_unit", "target_unit", "offset"),
    [(1e-12, 1, 0), (1, 1e-12, 0), (1e150, 1e150, 0), (1e150, 1e-12, 0), (1e-12, 1e150, 0), (1, 1, 1e8)],
)
def test_units_change_only_the_units(column_unit, target_unit, offset):
    x, y = oracle.regression()
    plain, expected = answers(x, y)
    fit, coefficients = answers(x * column_unit + offset, y * target_unit + offset)
    assert oracle.penalty_of(fit) / target_unit == pytest.approx(oracle.penalty_of(plain))
    assert_allclose(coefficients * (column_unit / target_unit), expected, atol=1e-6)
    predicted = rwf.predict(fit, x * column_unit + offset)
    assert_allclose((predicted - offset) / target_unit, rwf.predict(plain, x), atol=1e-5)


def test_an_outlier_without_weight_is_ignored():
    x, y = oracle.regression()
    x[0], y[0] = 1e9, -1e12
    weights = np.r_[0, np.ones(59)]
    coefficients = answers(x, y, 0, engine="optimize", row_weights=weights)[1]
    assert_allclose(coefficients[0], oracle.least_squares(x[1:], y[1:], weights[1:])[0])


@pytest.mark.parametrize(
    ("column_unit", "target_unit", "message"), [(1, 1e200, "sum of squares"), (1e-200, 1e150, "column 'c1'")]
)
def test_numbers_out_of_range_are_refused(column_unit, target_unit, message):
    x, y = oracle.regression()
    with pytest.raises(rwf.InputError, match=f"{message}.*other units"):
        oracle.run(x * column_unit, y * target_unit)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"penalty": -1}, "penalty"),
        ({"penalty": float("nan")}, "penalty"),
        ({"clusters": 3}, "clusters"),
        ({"engine": "gibbs"}, "residual-bootstrap"),
        ({"engine": {"folds": 1}}, "folds"),
        ({"engine": {"penalty_weights": "each"}}, "independent"),
        ({"engine": {"name": "optimize", "penalty_weights": "common"}}, "penalty_weights"),
    ],
)
def test_mistaken_settings_are_refused(settings, message):
    with pytest.raises(rwf.InputError, match=message):
        oracle.run(*oracle.regression(), **settings)
