import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rwf

pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")


def test_from_a_frame_to_a_folder(survey):
    found = rwf.cluster(survey, exclude="group", seed=1, draws=20, error_rate=0.01, progress=False)
    assert found.n_clusters == 3
    assert survey.groupby(["group", found.labels]).size().tolist() == [50, 50, 50]
    for by_row in (found.labels, found.uncertainty, found.membership, found.sure(0.02), found.predict(survey)):
        assert by_row.index.equals(survey.index)
    assert found.labels.isna().tolist() == [False] * 150 + [True]
    np.testing.assert_allclose(found.membership[:-1].sum(axis=1), 1, rtol=1e-5)
    assert found.sure().sum() >= 145
    assert {"cluster", "uncertainty", "elsewhere"} <= set(found.predict(survey[:5]))
    assert {"cluster", "column", "description", "strength", "level", "value", "overall"} <= set(found.describe())
    assert set(found.describe(excluded=True)["column"]) == {"group"}
    assert set(found.importance.index[:3]) == {"a", "b", "c"}
    assert len(found.sentences) == 3
    assert (found.levels.index.name, found.levels.index[0]) == ("n_clusters", 3)
    assert {"support", "best_labels"} <= set(found.fit["search"])
    assert found.at(4).n_clusters == 4
    assert found.nesting(2).to_numpy().sum() == 150
    assert "150" in str(found)

    for path in ("answer", "answer.zarr", "answer.csv"):
        found.save(path)
    assert {"rows.csv", "report.html", "fit.zarr"} <= {path.name for path in Path("answer").iterdir()}
    assert len(pd.read_csv("answer.csv")) == 151
    for path in ("answer", "answer.zarr"):
        assert rwf.Clustering(path).labels.equals(found.labels)
    with pytest.raises(rwf.InputError):
        found.save("answer")
    found.at(2).save("answer", overwrite=True)
    assert rwf.Clustering("answer").n_clusters == 2


def test_a_clustering_wraps_any_partition(numbers):
    assert rwf.Clustering("weighting.zarr").labels.value_counts().tolist() == [20, 20, 20]
    assert rwf.Clustering(rwf.from_labels(np.arange(60)[None] % 3, numbers), criterion="binder").n_clusters == 3


def test_saving_and_exporting(survey):
    rwf.save(rwf.open("survey-clusters/fit.zarr"), "copy.zarr")
    with pytest.raises(rwf.StoreError):
        rwf.save(rwf.open("full.zarr"), "copy.zarr")
    rwf.save(rwf.open("full.zarr"), "copy.zarr", overwrite=True)
    assert rwf.open("copy.zarr")["posterior"].equals(rwf.open("full.zarr")["posterior"])
    fit = rwf.run(survey, method="mixture", exclude="group", clusters=3, draws=10, seed=1)
    rows = rwf.export(fit, index=True, error_rate=0.1)
    assert rows.index.equals(survey.index)
    assert rows["sure"].sum() >= 145


def test_groups_weights_and_one_best_fit(survey):
    shared = {"method": "mixture", "exclude": "group", "clusters": 3, "seed": 1}
    grouped = rwf.run(survey, groups=np.arange(151) // 2, row_weights=np.full(151, 2.0), draws=10, **shared)
    best = rwf.run(survey, engine="optimize", loss={"regularize": False}, columns="a,b,c", **shared)
    assert best["posterior"].sizes["draw"] == 1
    assert json.loads(best.attrs["config"])["loss"]["name"] == "likelihood"
    for fit in (grouped, best):
        assert rwf.summarize(fit)["size"].values.tolist() == [50, 50, 50]


def test_the_estimator_and_select_take_the_mixture(survey):
    frame = survey.drop(columns="group")
    clusterer = rwf.Clusterer(3, method="mixture", draws=10, random_state=1).fit(frame, sample_weight=np.ones(151))
    assert np.bincount(clusterer.labels_ + 1).tolist() == [1, 50, 50, 50]
    np.testing.assert_allclose(clusterer.predict_proba(frame)[-1], 1 / 3)
    assert clusterer.score(frame) > clusterer.score(frame.assign(a=frame["a"] + 4))
    scores = rwf.select(frame, 5, method="mixture", seed=1)
    assert scores["support"].idxmax() == 3
    assert "agreement" in scores
