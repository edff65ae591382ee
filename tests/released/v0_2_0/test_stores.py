import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rwf
import rwf.store.reader

pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
RUNS = {
    "families": {"loss": {"families": {"visits": "counts"}, "tails": "t", "unskew": True}, "clusters": 3},
    "full": {"loss": {"covariance": "per-cluster", "tails": "normal", "unskew": False}, "clusters": 3},
    "searched": {},
    "interrupted": {},
}
STORES = [*(f"{name}.zarr" for name in RUNS), "survey-clusters/fit.zarr", "interrupted-clusters/fit.zarr"]


@pytest.mark.parametrize("store", STORES)
def test_a_store_opens_whole(store):
    rwf.store.reader.verify(store)
    fit, plain = rwf.open(store), xr.open_datatree(store, engine="zarr")
    assert fit.attrs["complete"] == ("interrupted" not in store)
    assert {"labels", "shares", "level_shares", "parameters", "form"} <= set(fit["posterior"])
    assert fit["observed_data"]["data"].isnull().any()
    for name, group in plain.children.items():
        written = group.to_dataset().isel(draw=slice(min(plain.attrs["draws_done"])), missing_dims="ignore")
        for key, variable in written.variables.items():
            assert fit[name][key].dims == variable.dims
            assert np.array_equal(fit[name][key].values, variable.values, equal_nan=variable.dtype.kind == "f")


@pytest.mark.parametrize("name", ["families", "full", "searched"])
def test_a_store_gives_the_answers_that_it_gave(name):
    store, were = f"{name}.zarr", pd.read_csv(f"{name}-answers.csv")
    rows = rwf.export(store)
    np.testing.assert_array_equal(rows["cluster"].astype(float), were["cluster"])
    np.testing.assert_allclose(rows["uncertainty"].astype(float), were["uncertainty"], atol=0.01)
    np.testing.assert_allclose(rwf.predict(store, "new.csv"), were.filter(like="new_"), atol=0.01)
    np.testing.assert_allclose(rwf.log_predictive_density(store, "new.csv"), were["log_density"], rtol=1e-3)


def test_a_folder_gives_the_rows_that_it_holds(survey):
    found, rows = rwf.Clustering("survey-clusters"), pd.read_csv("survey-clusters/rows.csv", index_col="id")
    np.testing.assert_array_equal(found.labels.astype(float), rows["cluster"])
    np.testing.assert_allclose(found.uncertainty.astype(float), rows["uncertainty"], atol=0.01)
    assert found.sure().tolist() == rows["sure"].tolist()
    np.testing.assert_array_equal(found.predict(survey)["cluster"].astype(float), rows["cluster"])
    assert found.levels.index[0] == found.n_clusters == 3
    assert found.at(2).n_clusters == 2
    assert set(found.describe()["column"]) == set(survey.columns) - {"group"}
    assert "Elm" in found.report()
    assert list(rwf.export("survey-clusters")[["id", *survey.columns]]) == list(rows.reset_index())[:11]


def assert_goes_on(before, after):
    assert after.attrs["complete"]
    for group in ("posterior", "sample_stats"):
        old = before[group].to_dataset()
        assert old.sizes["draw"] < after[group].sizes["draw"] == 200
        kept = after[group].to_dataset()[list(old)].isel({axis: slice(size) for axis, size in old.sizes.items()})
        xr.testing.assert_equal(kept, old)
    was, now = json.loads(before.attrs["config"]), json.loads(after.attrs["config"])
    assert (now["run"]["seed"], now["prior"]["clusters"]) == (1, was["prior"]["clusters"])
    # The new draws are of the same model as the old, so their fits are about as good.
    old, new = np.split(after["sample_stats"]["objective"].values[0], [before["posterior"].sizes["draw"]])
    assert abs(new.mean() - old.mean()) < 2 * old.std()


@pytest.mark.parametrize("name", RUNS)
def test_a_store_resumes(name):
    store = f"{name}.zarr"
    before = rwf.open(store).load()
    after = rwf.run("overlap.csv", method="mixture", exclude="group", draws=200, out=store, resume=True, **RUNS[name])
    rwf.store.reader.verify(store)
    assert_goes_on(before, after)
    assert rwf.predict(store, "overlap.csv").notnull().sum("cluster").astype(bool).sum() == 150


def test_an_interrupted_folder_resumes():
    before = rwf.open("interrupted-clusters/fit.zarr").load()
    found = rwf.cluster("survey.csv", exclude="group", out="interrupted-clusters", resume=True)
    assert_goes_on(before, found.fit)
    rows = pd.read_csv("interrupted-clusters/rows.csv")
    assert rows.groupby(["group", "cluster"]).size().tolist() == [50, 50, 50]
    assert Path("interrupted-clusters/report.html").stat().st_size


def test_a_pickled_clusterer_predicts(survey):
    clusterer = pickle.loads(Path("mixture.pickle").read_bytes())
    assert clusterer.labels_[-1] == -1
    np.testing.assert_array_equal(clusterer.predict(survey.drop(columns="group")[:-1]), clusterer.labels_[:-1])
