import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn import metrics

import rwf
from engines.conjugate.oracle import Normal, grid, mixture_density
from rwf.reporting.comparison import comparison_blocks
from rwf.summary.agreement import agreement


@pytest.mark.parametrize(("own", "other"), [(1, 1), (1, 4), (3, 5), (40, 40), (500, 2)])
def test_agreement_is_that_of_scikit_learn(own, other):
    random = np.random.default_rng(own)
    a, b = random.integers(own, size=50), random.integers(other, size=50)
    entropies = stats.entropy(np.bincount(a)) + stats.entropy(np.bincount(b))
    vi = (entropies - 2 * metrics.mutual_info_score(a, b)) / np.log(2)
    expected = (metrics.adjusted_rand_score(a, b), metrics.normalized_mutual_info_score(a, b), vi)
    assert agreement(a, b) == pytest.approx(expected, abs=1e-12)


def test_two_fits(blobs, noisy_draws, monkeypatch):
    monkeypatch.setattr("rwf.summary.comparison._BLOCK", 25)
    benchmark, truth, _ = blobs
    fit = rwf.from_labels(noisy_draws(truth, 50, 0.12, seed=5))
    found, draws = rwf.compare(fit, benchmark), [each["posterior"]["labels"].values[0] for each in (fit, benchmark)]
    first, second = ((part[:, :, None] == part[:, None, :]).mean(axis=0) for part in draws)
    assert found["co_clustering_difference"] == pytest.approx(np.abs(first - second)[np.triu_indices(60, 1)].mean())
    variations = [[stats.variation(np.sort(np.bincount(draw))) for draw in part] for part in draws]
    assert found["size_variation_distance"] == pytest.approx(stats.ks_2samp(*variations).statistic)
    assert found["nmi_distance"] == pytest.approx(stats.ks_2samp(*found["pair_nmi"].values).statistic)
    assert found["size_variation_area"] == pytest.approx(stats.wasserstein_distance(*variations) / 2)
    assert found["nmi_area"] == pytest.approx(stats.wasserstein_distance(*found["pair_nmi"].values) / 2)
    for nmi, part in zip(found["pair_nmi"].values, draws, strict=True):
        every_pair = np.array([agreement(draw, other).nmi for draw in part for other in draws[1]])
        assert np.isin(nmi, every_pair).all()
        assert nmi.mean() == pytest.approx(every_pair.mean(), abs=0.03)


def test_a_fit_is_no_distance_from_itself(blobs):
    found = rwf.compare(blobs[0], blobs[0])
    assert [found[key] for key in ("co_clustering_difference", "nmi_distance", "size_variation_distance")] == [0, 0, 0]


def test_classes_skip_dropped_rows_and_unknown_classes(blobs):
    fit, truth, table = blobs
    table, draws = table.copy(), fit["posterior"]["labels"].values[0]
    table.loc[3, "a"], table.loc[[7, 50], "kind"], table.loc[10:14, "kind"] = np.nan, "NA", "q"
    fit, known = rwf.from_labels(draws, table), np.setdiff1d(np.arange(60), [3, 7, 50])
    for classes in ("kind", table["kind"]):
        found, kinds = rwf.compare(fit, classes=classes), table["kind"][known]
        assert found["ari"].item() == pytest.approx(metrics.adjusted_rand_score(kinds, truth[known]))
        assert "leave out 2 rows" in found.attrs["notes"][0]
    each = [metrics.normalized_mutual_info_score(kinds, draw[known]) for draw in draws]
    assert found["mean_nmi"].item() == pytest.approx(np.mean(each))


def test_fits_of_other_rows_are_caught(blobs):
    fit, _, table = blobs
    draws = fit["posterior"]["labels"].values[0]
    without = [rwf.from_labels(draws, table.assign(a=table["a"].mask(table.index == row))) for row in (3, 4)]
    with pytest.raises(rwf.InputError, match="60 rows, and the other 59"):
        rwf.compare(fit, without[0])
    with pytest.raises(rwf.InputError, match="the row 4 where the other has 3"):
        rwf.compare(*without)
    with pytest.warns(rwf.RwfWarning, match="compared in order"):
        rwf.compare(fit, rwf.from_labels(draws, table[::-1].reset_index(drop=True)))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "nothing to compare"),
        ({"classes": "kinds"}, "did you mean 'kind'"),
        ({"classes": [1, 2]}, "each of the 60"),
    ],
)
def test_bad_requests(blobs, given, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.compare(blobs[0], **given)


def test_any_partitions_get_a_density_under_a_conjugate_benchmark():
    normal, x, new = Normal.example(), grid(30, 0), grid(7, 1)
    benchmark = rwf.run(x, method="sugs", loss=normal.settings, prior={"concentration": 2.6}, draws=2, seed=1)
    draws = np.array([x[:, 0] > 0, x[:, 1] > 0, np.digitize(x[:, 0], [-1, 1])], dtype=int)
    found = rwf.compare(rwf.from_labels(draws), benchmark, held_out=new)
    each = [mixture_density(normal, x, labels, 2.6, new) for labels in draws]
    expected = [np.mean(special.logsumexp(each, axis=0)) - np.log(3), found["log_predictive_density"][1]]
    np.testing.assert_allclose(found["benchmark_log_density"], expected)


def test_two_regressions():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 4)), columns=list("abcy"))
    table = table.assign(y=table["y"] + 2 * table["a"], kind=np.resize(list("pqr"), 90))
    settings = {"method": "lasso", "target": "y", "prior": {"penalty": 9}, "seed": 1}
    fits = rwf.run(table[:60], exclude="b", draws=30, **settings), rwf.run(table[:60], draws=50, **settings)
    found, x = rwf.compare(*fits, held_out=table[60:]), pd.get_dummies(table, prefix_sep="=", dtype=float)
    columns = found["column"].values
    draws = [fit["posterior"]["coefficients"][0].to_pandas().reindex(columns=columns, fill_value=0) for fit in fits]
    areas = [stats.wasserstein_distance(draws[0][name], draws[1][name]) / 2 for name in columns]
    np.testing.assert_allclose(found["coefficient_area"], areas)
    assert found["mean_coefficient_area"] == pytest.approx(np.mean(areas))
    np.testing.assert_allclose(found["selection_probability"], [(part != 0).mean() for part in draws])
    for place, (fit, part) in enumerate(zip(fits, draws, strict=True)):
        errors = (x[columns].values @ part.values.T + fit["posterior"]["intercept"].values - x[["y"]].values) ** 2
        assert found["squared_error"][place] == pytest.approx(errors[:60].mean())
        assert found["held_out_squared_error"][place] == pytest.approx(errors[60:].mean())
    note, *_, coefficients = comparison_blocks(found, ["one", "two"])
    assert "Only one fit has b" in note.text
    assert sorted(row[0] for row in coefficients.rows) == sorted(columns)
    with pytest.raises(rwf.InputError, match="One fit is a regression"):
        rwf.compare(fits[0], rwf.from_labels(np.zeros((1, 60), int)))
    with pytest.raises(rwf.InputError, match="predicts 'y', and the other 'a'"):
        rwf.compare(fits[0], rwf.run(table, draws=2, **settings | {"target": "a"}))


@pytest.mark.filterwarnings("ignore:Column .kind. looks like")
def test_a_mixture_with_missing_cells_and_categories_meets_a_fit_that_dropped_those_rows(blobs):
    _, truth, table = blobs
    table = table.assign(a=table["a"].mask(table.index.isin([3, 40])))
    settings = {"clusters": 3, "draws": 20, "seed": 1}
    mixture, plain = (rwf.run(table, method=method, **settings) for method in ("mixture", "k-means"))
    for fits, classes in (((mixture, plain), "kind"), ((plain, mixture), truth)):
        found = rwf.compare(*fits, classes=classes)
        assert "leaves out 2 rows with missing cells" in found.attrs["notes"][0]
        assert found["ari_between"] == found["ari"].min() == 1
        assert found["co_clustering_difference"] < 0.02
    found = rwf.compare(mixture, mixture, held_out=table)
    assert np.isfinite(found["log_predictive_density"]).all()
    assert found["nmi_area"] == 0
