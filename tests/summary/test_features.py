"""The view of features, on draws whose answers are known."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import softmax

import rwf
from engines.features.planted import run, tabletop
from rwf.reporting.overview import as_json, overview
from rwf.summary.rows import predicted_rows

X, PLANTED, MEANS = tabletop(5, 40)
ORDER = np.argsort(-PLANTED.sum(axis=0), kind="stable")
HAS, MEANS = PLANTED[:, ORDER].astype(np.int8), MEANS[ORDER]


def with_draws(x, draws, rate=None, **settings):
    """A fit of `x` whose draws are these pairs of features and means."""
    fit = run(x, {"name": "optimize", "restarts": 1}, **{"prior": {"penalty": 1e9}} | settings)
    widest = max(len(means) for _, means in draws)
    features, values = (
        np.zeros((1, len(draws), len(x), widest), np.int8),
        np.full((1, len(draws), widest, x.shape[1]), np.nan),
    )
    for place, (has, means) in enumerate(draws):
        features[0, place, :, : len(means)], values[0, place, : len(means)] = has, means
    variables = {
        "features": (("chain", "draw", "row", "feature"), features),
        "feature_means": (("chain", "draw", "feature", "column"), values),
        "n_features": (("chain", "draw"), [[len(means) for _, means in draws]]),
    }
    if rate:
        variables["learning_rate"] = (("chain", "draw"), [[rate] * len(draws)])
    groups = {name: fit[name].to_dataset() for name in ("/", "observed_data", "input") if name in ("/", *fit.children)}
    posterior = xr.Dataset(variables, {name: fit["posterior"][name].values for name in ("row", "column")})
    return xr.DataTree.from_dict(groups | {"posterior": posterior})


def disguised(has, means, generator):
    """Complemented at random against the base, which is feature 0, and shuffled."""
    has, means = has.copy(), means.copy()
    for feature in np.flatnonzero(generator.random(len(means) - 1) < 0.5) + 1:
        has[:, feature], means[0], means[feature] = 1 - has[:, feature], means[0] + means[feature], -means[feature]
    order = generator.permutation(len(means))
    return has[:, order], means[order]


@pytest.fixture(scope="module")
def known():
    """Of 10 draws, 3 flip feature 2 of row 7, and 2 lack the last feature. One has a feature more."""
    generator, flipped = np.random.default_rng(0), HAS.copy()
    flipped[7, 2] ^= 1
    extra = np.column_stack([HAS, np.arange(40) == 3]), np.vstack([MEANS, generator.normal(size=144)])
    others = [*[(flipped, MEANS * 1.02)] * 3, *[(HAS[:, :4], MEANS[:4])] * 2, *[(HAS, MEANS * 1.02)] * 3, extra]
    return with_draws(X, [(HAS, MEANS), *(disguised(*draw, generator) for draw in others)])


def test_shuffled_and_complemented_draws_are_aligned(known):
    summary, expected = rwf.summarize(known), HAS * [1, 1, 1, 1, 0.8]
    expected[7, 2] = abs(HAS[7, 2] - 0.3)
    np.testing.assert_array_equal(summary["features"], HAS)
    np.testing.assert_allclose(summary["probability"], expected)
    np.testing.assert_allclose(summary["uncertainty"], np.where(np.arange(40) == 7, 0.3, 0.2 * HAS[:, 4]))
    np.testing.assert_allclose(summary["matched"], [1, 1, 1, 1, 0.8])
    np.testing.assert_allclose(summary["feature_mean_low"], MEANS, atol=1e-12)
    np.testing.assert_allclose(summary["feature_mean_high"], MEANS * 1.02, atol=1e-12)
    assert summary["n_features_share"].to_series().to_dict() == {4: 0.2, 5: 0.7, 6: 0.1}


def test_the_draws_outvote_the_best_fitting_one():
    flipped = HAS.copy()
    flipped[7, 2] ^= 1
    summary = rwf.summarize(with_draws(X, [(HAS, MEANS), (flipped, MEANS), (flipped, MEANS)]))
    assert summary["probability"].values[7].min(where=summary["features"].values[7] == 1, initial=1) >= 2 / 3
    assert summary["uncertainty"].values[7] == pytest.approx(1 / 3)


def test_without_a_base_a_complement_is_another_feature():
    has, means = HAS[:, 1:2], MEANS[1:2]
    summary = rwf.summarize(with_draws(has @ means, [(has, means), (has, means), (1 - has, -means)]))
    np.testing.assert_allclose(summary["matched"], [2 / 3])


def test_new_rows_get_their_features_in_the_summarys_order(known):
    has = np.array([[1, *rest] for rest in itertools.product((0, 1), repeat=4)])
    rows = np.vstack([has @ MEANS, np.full(144, np.nan)])
    with pytest.warns(rwf.RwfWarning):
        frame = predicted_rows(known, rows)
    np.testing.assert_array_equal(frame.filter(like="feature_")[:16].to_numpy(int), has)
    np.testing.assert_allclose(frame.filter(like="probability_")[:16], has * [1, 1, 1, 1, 0.8])
    assert frame.iloc[16].isna().all()


def test_a_gibbs_draw_predicts_by_bayes_rule():
    generator = np.random.default_rng(1)
    has, means = np.repeat([[1, 1], [1, 0], [0, 0]], [2, 3, 4], axis=0), np.array([[30.0, 10], [10, 20]])
    rows, patterns = generator.normal(20, 15, (6, 2)), np.array(list(itertools.product((0, 1), repeat=2)))
    fit = with_draws(has @ means, [(has, means)], rate=0.004, prior={"concentration": 1.0})
    prior = np.where(patterns, [5 / 10, 2 / 10], [5 / 10, 8 / 10]).prod(axis=1)
    expected = softmax(np.log(prior) - 0.004 * np.square(rows[:, None] - patterns @ means).sum(axis=2), axis=1)
    np.testing.assert_allclose(rwf.predict(fit, rows), expected @ patterns)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [None, 0.7])
def test_too_many_features_to_enumerate_are_searched(rate):
    """With orthogonal means, each feature is a question of its own."""
    generator = np.random.default_rng(2)
    has, means = np.tril(np.ones((15, 14), np.int8), -1), 2 * np.eye(14)
    fit, rows = with_draws(has @ means, [(has, means)], rate), generator.normal(1, 1, (20, 14))
    expected = 1 / (1 + np.exp(rate * (4 - 4 * rows))) if rate else rows > 1
    np.testing.assert_allclose(rwf.predict(fit, rows), expected)


def test_a_store_is_exported_and_reported_with_its_text_as_text(tmp_path):
    names = ["<b>$\\frac$", "=1+1", *(f"p{column}" for column in range(142))]
    table = pd.DataFrame(X, columns=names).assign(note="a")
    table.iloc[3, 5] = np.nan
    fit = run(table, "random-weighting", out=tmp_path / "fit.zarr", chunk_size=3)
    frame = rwf.export(tmp_path / "fit.zarr")
    exported = frame.filter(like="feature_")
    assert exported.iloc[3].isna().all()
    assert sorted(map(tuple, exported.dropna().T.values)) == sorted(map(tuple, np.delete(HAS, 3, axis=0).T))
    page = rwf.report(fit)
    assert "<b>$" not in page
    assert "The best allocation has 5 features" in page
    assert page.count("data:image/png") >= 3


def test_no_features_are_told_plainly():
    fit = run(np.zeros((5, 2)), "random-weighting")
    assert json.loads(as_json(fit))["n_features"] == [0]
    assert "has no features" in rwf.report(fit)
    assert rwf.export(fit)["uncertainty"].tolist() == [0] * 5
    assert rwf.predict(fit, np.ones((3, 2))).shape == (3, 0)


def test_the_words_name_the_row_in_doubt(known):
    listings = {block.title: block.rows for block in overview(known, "full") if hasattr(block, "rows")}
    row, _, uncertainty, change = listings["Least certain rows"][0]
    assert (row, uncertainty, change) == ("7", "0.300", f"{'lacks' if HAS[7, 2] else 'has'} feature 2")
    assert sum(int(size) for _, size in listings["Combinations"]) <= 40
    assert [line[1] for line in listings["Features"]] == list(map(str, HAS.sum(axis=0)))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: rwf.summarize(fit, criterion="vi"), "no option 'criterion'"),
        (lambda fit: rwf.summarize(fit, level=90), "between 0 and 1"),
        (lambda fit: rwf.summarize(fit, searched=0), "1 or more"),
        (lambda fit: rwf.summarize(fit.isel(draw=0)), "slices or lists"),
        (lambda fit: rwf.summarize(fit.isel(feature=slice(2))), "keep every feature"),
        (lambda fit: rwf.predict(fit, X * 1e200), "units of the old"),
        (rwf.co_clustering, "no draws of a partition"),
    ],
)
def test_refusals_name_the_mend(known, ask, message):
    with pytest.raises(rwf.InputError, match=message):
        ask(known)
