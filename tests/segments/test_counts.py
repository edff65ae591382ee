"""`clusters=range(4, 7)` and `min_share`."""

import numpy as np
import pytest
from typer.testing import CliRunner

import rwf
from rwf.api.counts import count_settings, warn_of_small_clusters
from rwf.cli import app


@pytest.mark.parametrize("clusters", [range(4, 6), "4-5", [4, 5]])
def test_a_range_is_passed_to_the_search(clusters):
    assert count_settings(clusters, 0.1, "mixture") == {
        "run.clusters": None,
        "engine.clusters_between": (4, 5),
        "engine.min_share": 0.1,
    }


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"clusters": "6-4"}, "a range with none left out"),
        ({"clusters": "many"}, "a range with none left out"),
        ({"clusters": range(3)}, "from 1 up"),
        ({"clusters": range(2, 9, 2)}, "none left out"),
        ({"clusters": [2, 5]}, "none left out"),
        ({"min_share": 5}, "from 0 to 0.5"),
        ({"clusters": "4-6", "min_share": 0.3}, "4 clusters cannot each have 30%"),
        ({"clusters": 6, "min_share": 0.2}, "6 clusters cannot each have 20%"),
        ({"clusters": "4-6", "method": "k-means"}, "'k-means' lacks"),
    ],
)
def test_what_cannot_be_had_is_refused_before_the_table_is_read(keywords, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.cluster("no such file.csv", **keywords)


@pytest.mark.slow
def test_a_range_binds_from_a_flag_and_from_a_config(first_year, fit, tmp_path):
    first_year.to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "run.toml").write_text('[data]\npath = "table.csv"\nexclude = ["kind"]\n[run]\nclusters = "4-5"\n')
    assert fit(tmp_path / "run.toml", None).n_clusters in (4, 5)
    words = ["cluster", tmp_path / "run.toml", "--clusters", "2-3", "--draws", 10, "--seed", 1, "--out", tmp_path / "a"]
    CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert rwf.Clustering(tmp_path / "a").n_clusters == 3


@pytest.mark.slow
def test_min_share_passes_over_a_small_cluster_or_warns(customers, fit):
    table = customers(np.repeat(["Families", "Retired", "Students"], [200, 180, 20]), 0)
    assert fit(table, range(2, 4)).n_clusters == 3
    assert fit(table, range(2, 4), min_share=0.1).labels.value_counts(normalize=True).min() >= 0.1
    found = fit(table, 3)
    found.fit.attrs["config"] = found.fit.attrs["config"].replace('"min_share": 0.0', '"min_share": 0.1')
    with pytest.warns(rwf.RwfWarning, match=r"Cluster 2 has 5\.0% of the rows"):
        warn_of_small_clusters(found._findings)
