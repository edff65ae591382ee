"""Columns that determine each other count once."""

import numpy as np
import pandas as pd
import pytest

import rwf
from families.fits import Em, best_bic, design_of, treatments_of
from rwf.testing import check_family
from rwf_builtin.columns.nesting import nestings
from rwf_builtin.columns.one_hot import one_hot_sets
from rwf_builtin.families.combination import Combination

ROWS = 400


def related(kind, rng):
    """One category of six levels, spelled in several columns."""
    level = rng.integers(6, size=ROWS)
    hot = np.eye(6)[level]
    return level, {
        "twin": np.c_[level, (5 * level + 2) % 6],
        "nested": np.c_[level // 2, level],
        "nested twice": np.c_[level, level // 2, level // 4],
        "one-hot": hot,
        "yes and no": np.where([0, 1, 1, 0, 1, 0], 1 - hot, hot),
        "no baseline": hot[:, 1:],
        "one-hot and its source": np.c_[hot, level],
        "one-hot in a region": np.c_[level // 2, hot],
    }[kind]


KINDS = ["twin", "nested", "nested twice", "one-hot", "yes and no", "no baseline"]
KINDS += ["one-hot and its source", "one-hot in a region"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_is_that_of_the_one_category(kind):
    level, x = related(kind, np.random.default_rng(0))
    design, counts = design_of(x), np.bincount(level)
    one = Em(design.forms[0], x, 0 * level)
    assert one.log_likelihood == pytest.approx(counts @ np.log(counts / ROWS), abs=0.1)
    assert one.n_parameters == 5
    assert best_bic(design, x, level % 2, level // 4) < one.bic


def test_the_treatment_says_what_was_done():
    level, hot = related("one-hot", np.random.default_rng(0))
    names = ["region", "city", "code"]
    assert treatments_of(np.c_[level // 2, level, 5 - level], names, names) == [
        "categories",
        "categories, within region",
        "determined by other columns, so not used",
    ]
    assert set(treatments_of(hot)) == {"one category of 6 levels in 6 columns"}
    assert set(treatments_of(hot, families={"c*": "ordinal"})) == {"ordered scores"}


def test_of_twins_the_more_complete_is_kept():
    _, x = related("twin", np.random.default_rng(1))
    x = x.astype(float)
    x[:50, 0] = np.nan
    assert [block.columns.tolist() for block in design_of(x).forms[0].blocks] == [[1]]


def test_one_hot_sets_are_found_among_other_flags_and_with_missing_cells():
    rng = np.random.default_rng(2)
    first, second = np.eye(3)[rng.choice(3, ROWS, p=[0.7, 0.2, 0.1])], np.eye(4)[rng.integers(4, size=ROWS)]
    x = np.c_[first[:, :1], rng.random((ROWS, 2)) < 0.3, second, first[:, 1:]]
    x[rng.random(x.shape) < 0.1] = np.nan
    assert [found.columns for found in one_hot_sets(x, list("abcdefghi"))] == [[0, 7, 8], [3, 4, 5, 6]]


@pytest.mark.parametrize(("names", "sets"), [(["feathers", "fur"], 0), (["size_m", "size_l"], 1)])
def test_two_flags_that_only_exclude_each_other_are_one_if_named_so(names, sets):
    x = np.eye(3)[np.random.default_rng(3).integers(3, size=ROWS), 1:]
    assert len(list(one_hot_sets(x, names))) == sets


@pytest.mark.parametrize("rows", [6, 12, 30, 200])
def test_chance_relates_no_columns(rows):
    rng = np.random.default_rng(rows)
    flags = (rng.random((rows, 60)) < np.geomspace(0.01, 0.5, 60)).astype(float)
    flags = flags[:, flags.std(axis=0) > 0]
    assert not list(one_hot_sets(flags, [f"sign_{place}" for place in range(flags.shape[1])]))
    nearly_distinct = np.minimum(np.arange(rows), rows - 2)
    assert not list(nestings(np.c_[flags, rng.integers(3, size=(rows, 30)), nearly_distinct]))


def test_a_subject_does_not_swallow_the_answers_that_it_determines():
    rng, groups = np.random.default_rng(4), np.arange(100) % 2
    answers = rng.random((100, 8)) < 0.1 + 0.8 * groups[:, None]
    x = np.c_[np.arange(100), answers].repeat(4, axis=0).astype(float)
    design = design_of(x, categories=["c0"])
    assert set(list(design.treatments.values())[1:]) == {"ordered scores"}
    assert (Em(design.forms[0], x, x[:, 1].astype(int)).labels == groups.repeat(4)).mean() > 0.95


def test_a_row_has_a_level_only_if_its_cells_leave_no_choice():
    family, nan = Combination(np.eye(3), patterns=np.eye(3)), np.nan
    rows = np.array([[0, 1, 0], [nan, nan, 1], [nan, 0, 0], [0, nan, nan], [1, 1, 0], [nan, nan, nan]])
    np.testing.assert_array_equal(family.codes(rows)[:, 0], [1, 2, 0, nan, nan, nan])
    check_family(Combination)


def test_new_rows_are_predicted_from_a_store(tmp_path):
    rng, groups = np.random.default_rng(5), np.arange(ROWS) % 2
    city = 30 * groups + rng.integers(30, size=ROWS)
    table = pd.DataFrame({"x": rng.normal(4 * groups), "city": [f"city {n}" for n in city]})
    table = table.assign(region=[f"region {n // 10}" for n in city]).join(
        pd.get_dummies(rng.choice(list("abc"), ROWS), dtype=int)
    )
    rwf.run(table, method="mixture", clusters=2, draws=5, seed=0, out=tmp_path / "fit.zarr")
    new = table[:40].assign(x=np.nan)
    new.loc[:9, "city"] = None
    found = rwf.predict(tmp_path / "fit.zarr", new).values.argmax(axis=1)
    assert len(set(zip(found, groups[:40], strict=True))) == len(set(found)) == 2
