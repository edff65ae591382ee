"""What sets clusters apart: the numbers against pandas and scikit-learn, and the words against planted groups."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.metrics import mutual_info_score

import rwf
from rwf.data import read_table
from rwf.plugin import Needs
from rwf.reporting.levels import changes
from rwf.reporting.numbers import rounded, whole_percent
from rwf.reporting.traits import phrase, sentence
from rwf.summary.levels import nesting_of
from rwf.summary.means import plain_tables
from rwf.summary.profile import profiles

GROUPS = np.repeat([0, 1, 2], [500, 300, 200])
PLANTED = {"income", "children", "school", "spread"}


def planted(seed=0, missing=0.1):
    random, rows = np.random.default_rng(seed), len(GROUPS)
    usual = np.array(["none", "college", "graduate"])[GROUPS]
    frame = pd.DataFrame(1e6 * random.standard_t(2, (rows, 10))).add_prefix("noise")
    frame["town"] = random.choice([f"town {number}" for number in range(30)], rows)
    frame["income"] = 1e4 * np.exp(0.8 * GROUPS + 0.3 * random.normal(size=rows))
    frame["children"] = np.where(GROUPS == 2, 0, 1 + random.poisson(1.5, rows))
    frame["school"] = np.where(random.random(rows) < 0.7, usual, random.permutation(usual))
    frame["spread"] = random.normal(size=rows) * np.where(GROUPS == 1, 8, 1)
    return frame.mask(random.random(frame.shape) < missing)


def table_of(frame, **settings):
    return read_table(frame, needs=Needs(categories=True, gaps=True), **settings)


def by_name(frame, labels=GROUPS, **settings):
    return {profile.name: profile for profile in profiles(table_of(frame, **settings), labels)}


@pytest.mark.parametrize("seed", range(3))
def test_planted_columns_come_first_and_noise_tells_nothing(seed):
    found = by_name(planted(seed))
    assert set(list(found)[:4]) == PLANTED
    assert {name for name, profile in found.items() if profile.matters} == PLANTED


def test_importance_is_the_mutual_information_less_its_bias():
    frame = planted(missing=0)
    information = mutual_info_score(GROUPS, frame["school"]) - 2 * 2 / (2 * len(GROUPS))
    assert by_name(frame)["school"].importance == pytest.approx(information / stats.entropy([5, 3, 2]))


def test_rank_is_the_statistic_of_mann_and_whitney():
    frame = planted()
    own, rest = (frame["children"][rows].dropna() for rows in (GROUPS == 1, GROUPS != 1))
    expected = stats.mannwhitneyu(own, rest).statistic / len(own) / len(rest)
    assert by_name(frame)["children"].numbers.rank[1] == pytest.approx(expected)


def test_units_and_outliers_change_no_ranking():
    frame = planted()
    warped = frame.assign(income=frame["income"] ** 9)
    assert by_name(warped)["income"].strength == pytest.approx(by_name(frame)["income"].strength)


def test_a_sample_of_a_long_table_keeps_a_small_cluster(monkeypatch):
    labels = np.repeat([0, 1], [19_970, 30])
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(20_000, 2)) + np.outer(labels, [0, 9]), columns=["a", "b"]
    )
    monkeypatch.setattr("rwf.summary.profile._MOST_ROWS", 500)
    found = by_name(frame, labels)
    assert [name for name in found if found[name].matters] == ["b"]
    assert phrase(found["b"], 1).startswith("high b")


def test_means_and_shares_are_weighted_and_skip_missing_cells(monkeypatch):
    monkeypatch.setattr("rwf.summary.means._BLOCK_CELLS", 1000)
    frame, weights = planted(), np.arange(1000) % 3
    found = plain_tables(table_of(frame, row_weights=weights), GROUPS)
    repeated = frame.loc[frame.index.repeat(weights)].groupby(np.repeat(GROUPS, weights))
    assert found["mean"].sel(column="income").values == pytest.approx(repeated["income"].mean())
    assert found["mean"].sel(column="school").isnull().all()
    school = found.sel(category=found["category_column"] == "school")
    shares = repeated["school"].value_counts(normalize=True).unstack()[school["category_level"].values]
    assert school["level_share"].values == pytest.approx(shares.values)


def test_a_sparse_table_is_described_as_a_dense_one():
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.1 + np.outer(GROUPS, [0, 0.05, 0.1, 0.3, 1, 30])) * (GROUPS[:, None] != [9, 9, 1, 9, 9, 9])
    dense = replace(read_table(counts), row_weights=rng.exponential(size=len(GROUPS)))
    expected, found = (
        profiles(table, GROUPS) for table in (dense, replace(dense, values=sparse.csr_array(dense.values)))
    )
    for one, other in zip(expected, found, strict=True):
        assert (one.name, one.matters) == (other.name, other.matters)
        for name in ("importance", "strength", "shares"):
            assert getattr(one, name) == pytest.approx(getattr(other, name))
        for name, value in vars(one.numbers).items():
            assert value == pytest.approx(getattr(other.numbers, name))


def test_the_words():
    found = by_name(planted())
    said = sentence(list(found.values()), np.bincount(GROUPS), 2)
    assert said.startswith("200 rows, 20%: no children, ")
    assert "highest income (about 4" in said
    assert "school mostly graduate (7" in said
    assert phrase(found["income"], 0).startswith("lowest income")
    assert phrase(found["spread"], 1) == "widely varying spread"
    assert phrase(found["noise0"], 1).startswith("middling noise0")


def test_a_sentence_prefers_a_new_fact_to_a_copy_of_the_first():
    labels, random = np.arange(800) % 4, np.random.default_rng(0)
    size = 8 * (labels // 2) + random.normal(size=800)
    frame = pd.DataFrame(
        {f"size{n}": n * size for n in (1, 2, 3)} | {"shape": 3 * (labels % 2) + random.normal(size=800)}
    )
    assert "shape" in sentence(list(by_name(frame, labels).values()), np.bincount(labels), 0).split(", ")[2]


def test_a_column_that_a_cluster_lacks():
    frame = planted(missing=0)
    frame.loc[GROUPS == 2, ["income", "school"]] = np.nan
    found = by_name(frame)
    assert [phrase(found[name], 2) for name in ("income", "school")] == ["income not known", "school not known"]
    assert found["income"].strength[2] == 0


def test_excluded_columns_are_described_and_identifiers_are_not():
    frame = planted(missing=0).assign(number=np.arange(1000), price=[f"${1000 * (1 + group):,.2f}" for group in GROUPS])
    found = rwf.Clustering(rwf.from_labels([GROUPS], frame, columns=["income", "children"]))
    aside = found.importance.query("not used")
    assert set(aside.index[aside["matters"]]) == {"price", "school", "spread"}
    assert "number" not in aside.index
    assert found.describe(excluded=True).query("column == 'price'").sort_values("cluster")[
        "value"
    ].tolist() == pytest.approx([1000, 2000, 3000])
    assert "school: mostly none" in repr(found)


def test_how_clusters_nest():
    finer = np.repeat([0, 3, 1, 2, 1], [260, 240, 300, 195, 5])
    assert changes(nesting_of(GROUPS, finer)) == "cluster 0 splits in 2"
    assert changes(nesting_of(finer, GROUPS)) == "clusters 0 and 3 join"
    assert nesting_of(GROUPS, finer).nested == nesting_of(finer, GROUPS).nested == 0.995
    assert changes(nesting_of(GROUPS, np.arange(1000) % 2)) == "clusters 0, 1 and 2 are regrouped into 2"


@pytest.mark.parametrize(
    ("value", "extent", "text"),
    [
        (82_345.6, 5e4, "82,300"),
        (38.84, 10, "38.8"),
        (2008.0, 2, "2008"),
        (1000.04, 0.2, "1,000.04"),
        (-0.5, 0, "-0.5"),
    ],
)
def test_a_number_in_a_sentence(value, extent, text):
    assert rounded(value, extent) == text


def test_only_none_and_all_read_as_such():
    assert list(map(whole_percent, [0, 0.001, 0.5, 0.999, 1])) == ["0%", "<1%", "50%", ">99%", "100%"]


def test_an_ordered_column_is_told_by_the_stretch_of_its_scale():
    labels = np.arange(300) % 2
    scores = pd.Categorical(np.where(labels, 6, 0) + np.arange(300) // 2 % 5, ordered=True).rename_categories(str)
    profile = by_name(pd.DataFrame({"score": scores}), labels)["score"]
    assert [phrase(profile, k) for k in (0, 1)] == ["score mostly 0 to 4 (100%)", "score mostly 6 to 10 (100%)"]
