"""Small tables on which the answer, or the way to ask for it, was once wrong."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rwf
from rwf.plugin import BregmanLoss

FILES = Path(__file__).with_name("files")
QUICK = {"clusters": 2, "draws": 20, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")


@pytest.fixture(scope="module")
def table():
    return pd.read_csv(FILES / "weights.csv").drop(columns="w")


def test_weights_count_as_repeated_rows_in_the_sentences(cli, tmp_path):
    rows = pd.read_csv(FILES / "weights.csv")
    found = rwf.cluster(FILES / "weights.csv", row_weights="w", out=tmp_path / "out", **QUICK)
    for cluster, sentence in found.sentences.items():
        own = rows[found.labels == cluster]
        assert sentence.startswith(f"30 rows, {own['w'].sum() / rows['w'].sum():.0%} by weight")
        assert f"width (about {np.quantile(np.repeat(own['width'], own['w']), 0.5, method='higher')})" in sentence
    assert "90% by weight" in found.sentences[0]
    assert "about 15.3" in found.sentences[0]
    assert "90.0%" in cli("summary", tmp_path / "out")[1]


def test_an_outlier_is_not_sure():
    found = rwf.cluster(FILES / "outlier.csv", **QUICK)
    assert found.uncertainty.iloc[-1] > 0.99
    assert found.sure().tolist() == [True] * 60 + [False]
    assert rwf.export(found, error_rate=0.05)["sure"].tolist() == [True] * 60 + [False]


def test_a_clustering_stands_for_its_fit(table, tmp_path):
    found = rwf.cluster(table, **QUICK)
    assert rwf.predict(found, table).equals(rwf.predict(found.fit, table))
    assert rwf.log_predictive_density(found, table).equals(rwf.log_predictive_density(found.fit, table))
    for ask in (rwf.summarize, rwf.export, rwf.co_clustering, lambda fit: rwf.compare(fit, fit)):
        assert ask(found).equals(ask(found.fit))
    rwf.save(found, tmp_path / "fit.zarr")
    assert rwf.Clustering(tmp_path).labels.equals(rwf.Clustering(found).labels)


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray, lambda rows: rows.assign(kind=rows["width"].map(kind_of))])
def test_a_new_row_with_no_value_has_no_cluster(table, form):
    clusterer = rwf.Clusterer(2, method="mixture", draws=10, random_state=1).fit(form(table))
    new = form(table[:2].reindex([0, 1, 2]))
    assert clusterer.predict(new).tolist() == [*clusterer.labels_[:2], -1]
    assert clusterer.predict(new[2:]).tolist() == [-1]
    assert clusterer.predict_proba(new[2:]).tolist() == [[0.5, 0.5]]


def kind_of(width):
    return None if np.isnan(width) else "wide" if width > 18 else "narrow"


@pytest.mark.parametrize(
    ("assignment", "families"),
    [
        ('loss.families={visits = "counts"}', {"visits": "counts"}),
        ("loss.families.visits=counts", {"width": "amounts", "visits": "counts"}),
    ],
)
def test_set_takes_a_table_or_one_entry_of_it(cli, tmp_path, assignment, families):
    config = f"[data]\npath = '{FILES / 'codes.csv'}'\nmissing_values = '-99'\n[loss.families]\nwidth = 'amounts'"
    (tmp_path / "run.toml").write_text(config)
    status, _, said = cli("cluster", tmp_path / "run.toml", "--set", assignment, "--draws", 5, "--out", tmp_path / "o")
    assert status == 0, said
    assert json.loads(rwf.open(tmp_path / "o/fit.zarr").attrs["config"])["loss"]["families"] == families


@pytest.mark.parametrize("wrong", [lambda x: np.hstack([x, x**2]), lambda x: x[1:], lambda x: x[:, 0], lambda x: None])
def test_a_transform_that_changes_the_shape_is_named(table, wrong):
    class Wrong(BregmanLoss):
        name = "wrong"
        phi = staticmethod(lambda x: x * x / 2)
        gradient = staticmethod(lambda x: x)

        def transform(self, x):
            return wrong(x)

    with pytest.raises(rwf.PluginError, match="transform"):
        rwf.run(table, loss=Wrong(), prior="uniform", clusters=2)


def test_every_answer_from_a_partial_store_says_so_once(table, cli, tmp_path):
    rwf.run(table, method="mixture", out=(store := tmp_path / "fit.zarr"), **QUICK)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"] |= {"complete": False, "draws_done": [12]}
    (store / "zarr.json").write_text(json.dumps(root))
    warnings.simplefilter("always", rwf.RwfWarning)
    for words in (["export", store], ["predict", store, FILES / "weights.csv"], ["summary", store]):
        status, *said = cli(*words)
        assert (status, "".join(said).count("partial: this rests on 12 of 20 draws")) == (0, 1)
    asks = [rwf.summarize, rwf.export, rwf.co_clustering, rwf.Clustering, rwf.report]
    for ask in [*asks, lambda fit: rwf.predict(fit, table), lambda fit: rwf.log_predictive_density(fit, table)]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            ask(store)
        assert sum("partial" in str(warning.message) for warning in caught) == 1
