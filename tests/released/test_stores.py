import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rwf
import rwf.store.reader

slow = pytest.mark.slow
RUNS = {
    "weighting": {},
    "partial": {},
    "chains": {"method": "k-means", "engine": "gibbs", "clusters": 3, "chains": 2},
    "mixture": {"method": "dp-mixture", "chains": 2},
    "features": {"method": "bp-means"},
    "lasso": {"method": "lasso", "target": "d"},
}
KINDS = ["weighting", "partial", *(pytest.param(kind, marks=slow) for kind in list(RUNS)[2:])]


@pytest.mark.parametrize("kind", [*RUNS, "stream"])
def test_a_store_opens_whole(kind):
    rwf.store.reader.verify(f"{kind}.zarr")
    fit, plain = rwf.open(f"{kind}.zarr"), xr.open_datatree(f"{kind}.zarr", engine="zarr")
    assert fit.attrs["format_version"] == 1
    assert fit.attrs["complete"] == (kind != "partial")
    assert plain.children
    for name, group in plain.children.items():
        written = group.to_dataset().isel(draw=slice(min(plain.attrs["draws_done"])), missing_dims="ignore")
        for key, variable in written.variables.items():
            assert fit[name][key].dims == variable.dims
            assert np.array_equal(fit[name][key].values, variable.values, equal_nan=variable.dtype.kind == "f")


def test_verify_names_a_damaged_chunk():
    Path("weighting.zarr/posterior/labels/c/0/1/0").write_bytes(b"not a chunk")
    with pytest.raises(rwf.StoreError, match="posterior/labels/c/0/1/0"):
        rwf.store.reader.verify("weighting.zarr")


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_gives_answers(kind):
    summary, rows = rwf.summarize(f"{kind}.zarr"), rwf.export(f"{kind}.zarr")
    assert len(rows) == 61
    assert len(rwf.predict(f"{kind}.zarr", "table.csv")) == 61
    if kind == "lasso":
        assert {"median", "lower", "upper", "held_out_error", "model_columns", "model_probability"} <= set(summary)
        assert summary["selection_probability"].sel(column="a") > 0.5
        assert {"prediction", "lower", "upper", "residual"} <= set(rows.columns)
    elif kind == "features":
        assert {"features", "probability", "uncertainty", "size", "matched", "feature_mean"} <= set(summary)
        assert {"feature_0", "probability_0"} <= set(rows.columns)
    else:
        assert summary["size"].values.tolist() == [20, 20, 20]


@pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_store_resumes(kind):
    before = rwf.open(f"{kind}.zarr").load()
    after = rwf.run("table.csv", draws=40, out=f"{kind}.zarr", resume=True, **RUNS[kind])
    rwf.store.reader.verify(f"{kind}.zarr")
    assert after.attrs["complete"]
    for group in ("posterior", "sample_stats"):
        old = before[group].to_dataset()
        assert after[group].sizes["draw"] == 40
        kept = after[group].to_dataset()[list(old)].isel({axis: slice(size) for axis, size in old.sizes.items()})
        xr.testing.assert_equal(kept, old)
    was, now = json.loads(before.attrs["config"]), json.loads(after.attrs["config"])
    assert now["run"]["seed"] == 1
    assert {key: now["prior"][key] for key in was["prior"]} == pytest.approx(was["prior"])
    assert np.isfinite(after["sample_stats"]["objective"]).all()


@slow
def test_a_stream_resumes(numbers):
    assert rwf.summarize("stream.zarr")["size"].sum() == 45
    with rwf.Stream(out="stream.zarr", resume=True) as stream:
        answer = stream.partial_fit(numbers[45:]).latest
    assert list(answer.rows) == list(range(45, 60))
    assert rwf.summarize("stream.zarr")["size"].sum() == 60
    assert len(rwf.predict("stream.zarr", numbers)) == 60


def test_a_pickled_clusterer_predicts(numbers):
    clusterer = pickle.loads(Path("clusterer.pickle").read_bytes())
    assert clusterer.n_clusters_ == 3
    assert clusterer.get_params()["draws"] == 20
    np.testing.assert_array_equal(clusterer.predict(numbers), clusterer.labels_)
    assert clusterer.predict_proba(numbers).shape == (60, 3)
    assert clusterer.fit(numbers).n_clusters_ == 3
