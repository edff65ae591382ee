"""A later clustering keeps the numbers and names of an earlier one, and says what changed."""

import numpy as np
import pandas as pd
import pytest

import rwf


def names_by_row(found):
    return found.labels.map(found.names).tolist()


def test_the_largest_cluster_keeps_its_name_as_the_smallest(named, first_year, customers, fit, tmp_path):
    kinds = np.r_[["Families"] * 30, ["Retired"] * 120, first_year["kind"][150:]]
    table = customers(kinds, 1).sample(280, random_state=0)
    table.loc[table["kind"] == "Students", "income"] += 6
    table.to_csv(tmp_path / "later.csv", index=False)
    named.save(tmp_path / "segments")
    (tmp_path / "later.toml").write_text('[data]\npath = "later.csv"\n[run]\nlike = "segments"\n')
    fit(tmp_path / "later.toml", 3, out=tmp_path / "segments", overwrite=True)
    later = rwf.Clustering(tmp_path / "segments")
    assert later.names.equals(named.names)
    assert names_by_row(later) == later.predict(table)["cluster_name"].tolist() == table["kind"].tolist()
    assert later.membership.idxmax(axis=1).equals(later.labels)
    assert later.shares()["estimate"].idxmin() == 0
    assert later.changes["change"].tolist() == ["kept"] * 3
    (drift,) = later.drift.itertuples()
    assert (drift.cluster, drift.column) == (1, "income")
    assert drift.later == pytest.approx(table.query("kind == 'Students'")["income"].mean())
    expected = pd.crosstab(first_year["kind"], table["kind"]).loc[named.names, named.names]
    moves = later.migration(named)
    assert moves.values.tolist() == expected.values.tolist()
    assert moves.attrs["moved"] == expected.loc["Families", "Retired"]
    assert moves.attrs["expected"] < 1
    assert moves.attrs["description"] in (tmp_path / "segments/report.html").read_text("utf-8")
    with pytest.raises(rwf.InputError, match="rwf cluster"):
        rwf.run(tmp_path / "later.toml")


def test_a_new_cluster_does_not_pass_for_one_that_is_gone(named, customers, fit):
    table = customers(np.repeat(["Wealthy", "Students", "Families"], [120, 80, 60]), 2)
    later = fit(table, 3, like=named)
    assert later.names[:2].tolist() == ["Families", "Students"]
    assert later.names[2] != "Retired"
    assert later.changes["change"].tolist() == ["kept", "kept", "new", "gone"]
    assert later.changes["name"].iloc[-1] == "Retired"


def test_splits_and_mergers_are_told_and_are_no_moves(named, first_year, fit):
    coarse = fit(first_year, 2, like=named)
    assert sorted(coarse.changes["change"]) == ["kept", "merged"]
    assert sorted(" + ".join(coarse.names).split(" + ")) == sorted(named.names)
    assert sorted(coarse.changes["earlier"].sum()) == [0, 1, 2]
    assert sorted(named.like(coarse).changes["change"]) == ["kept", "split", "split"]
    moves = coarse.migration(named)
    assert moves.attrs["moved"] == 300 - moves.max(axis=1).sum() < 15


def test_no_part_of_a_lone_cluster_is_called_all_rows(first_year):
    table = first_year[["age", "income"]]
    whole, parts = (
        rwf.Clustering(rwf.from_labels([own], table)) for own in ([0] * 300, (first_year["age"] > 55).astype(int))
    )
    assert whole.names[0] not in parts.like(whole).names.tolist()


@pytest.mark.slow
def test_another_method_and_other_columns_are_matched(named, customers):
    table = customers(np.repeat(["Retired", "Students", "Families"], [90, 60, 30]), 3).assign(
        noise=np.arange(180) % 7 / 7
    )
    later = rwf.cluster(table, method="k-means", clusters=3, draws=10, seed=1, like=named, progress=False)
    assert names_by_row(later) == table["kind"].tolist()
    assert np.isnan(later.migration(named).attrs["expected"])
    with pytest.raises(rwf.InputError, match="no column in common"):
        rwf.Clustering(rwf.from_labels([[0, 0, 1, 1]], pd.DataFrame({"x": [0.1, 0.2, 5.1, 5.2]}))).like(named)


@pytest.mark.slow
def test_where_nobody_moves_uncertainty_explains_the_seeming_moves(customers, fit):
    kinds, centers = np.repeat(["a", "b"], [1200, 800]), {"a": (40, 50, 0), "b": (45, 57, 1)}
    first, second = (fit(customers(kinds, seed, centers=centers), 2) for seed in (4, 5))
    moves = second.migration(first).attrs
    assert moves["moved"] > 100
    assert moves["expected"] == pytest.approx(moves["moved"], rel=0.2)


@pytest.mark.slow
def test_rows_are_never_paired_by_their_place_in_a_file(named, first_year, fit, tmp_path):
    first_year.drop(columns="id")[::-1].to_csv(tmp_path / "nameless.csv", index=False)
    later = fit(tmp_path / "nameless.csv", 3, like=named)
    assert later.names.equals(named.names)
    with pytest.raises(rwf.InputError, match="no names"):
        later.migration(named)
    with pytest.raises(rwf.InputError, match="no rwf store"):
        fit(first_year, 3, like=tmp_path / "nowhere")
