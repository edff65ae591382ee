import json
import pickle
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import rwf
from runs import assert_same_draws, blobs, files_of
from rwf.store.reader import verify
from store.synthetic import Synthetic, write


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "store"
    rwf.run(blobs(), draws=12, chunk_size=5, seed=1, out=path)
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "store")


def edit_root(store, change):
    root = json.loads((store / "zarr.json").read_text())
    change(root)
    (store / "zarr.json").write_text(json.dumps(root))


def test_a_store_equals_the_fit_in_memory(original):
    fit, stored = rwf.run(blobs(), draws=12, seed=1), rwf.open(original)
    assert set(stored.children) == set(fit.children)
    for name in fit.children:
        xr.testing.assert_equal(stored[name].to_dataset(), fit[name].to_dataset())
    assert_same_draws(pickle.loads(pickle.dumps(stored)), fit)


def test_plain_xarray_reads_all_of_it_without_rwf(original):
    script = """
import json, sys
sys.modules.update(dict.fromkeys(["rwf", "rwf_kernels", "rwf_builtin"]))
import xarray
tree = xarray.open_datatree(sys.argv[1], engine="zarr").load()
print(json.dumps([tree["posterior/labels"].values.tolist(), tree["observed_data/column"].values.tolist()]))
"""
    output = subprocess.check_output([sys.executable, "-W", "error", "-c", script, original])
    assert json.loads(output) == [rwf.open(original)["posterior/labels"].values.tolist(), list("abcd")]


@pytest.mark.slow
def test_arviz_summarises_the_number_of_clusters(tmp_path):
    arviz = pytest.importorskip("arviz")
    write(tmp_path / "store", Synthetic(), 20)
    posterior = xr.open_datatree(tmp_path / "store", engine="zarr")["posterior"].to_dataset()
    table = arviz.summary(posterior, var_names=["n_clusters"], round_to=6)
    assert table.loc["n_clusters", "mean"] == pytest.approx(Synthetic().expected(20)["n_clusters"].mean())


def test_a_seed_that_was_not_given_is_recorded(tmp_path):
    fit = rwf.run(blobs(), draws=5, out=tmp_path / "store")
    seed = json.loads(fit.attrs["config"])["run"]["seed"]
    assert_same_draws(fit, rwf.run(blobs(), draws=5, seed=seed))
    assert_same_draws(
        rwf.run(blobs(), draws=9, out=tmp_path / "store", resume=True), rwf.run(blobs(), draws=9, seed=seed)
    )


def test_every_chunk_is_missed_if_lost_and_noticed_if_damaged(store):
    chunks = {key: content for key, content in files_of(store).items() if "/c/" in key}
    assert len(chunks) > 30
    rng = np.random.default_rng(0)
    for key, content in chunks.items():
        (store / key).unlink()
        with pytest.raises(rwf.StoreError, match=f"{key} is missing"):
            rwf.open(store)
        damaged = bytearray(content)
        damaged[rng.integers(len(content))] ^= 1 << rng.integers(8)
        (store / key).write_bytes(damaged)
        with pytest.raises(rwf.StoreError, match=f"{key} of .* is damaged"):
            verify(store)
        (store / key).write_bytes(content)


@pytest.mark.parametrize("key", ["posterior/labels/c/0/1/0", "posterior/draw/c/0", "observed_data/column/c/0"])
@pytest.mark.parametrize("keep", [0, 20])
def test_a_chunk_cut_short_is_reported_by_readers_and_by_resume(store, key, keep):
    (store / key).write_bytes((store / key).read_bytes()[:keep])
    with pytest.raises(rwf.StoreError, match=f"{key} of .* is damaged"):
        rwf.open(store).load()
    with pytest.raises(rwf.StoreError, match=f"{key} of .* is damaged"):
        rwf.run(blobs(), draws=20, seed=1, out=store, resume=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda root: root["attributes"].update(format_version=3), "format_version 3, newer.*Upgrade"),
        (lambda root: root.update(attributes={"format_version": 3}), "format_version 3, newer.*Upgrade"),
        (lambda root: root.update(attributes={}), "not one of rwf's"),
        (lambda root: root["attributes"].update(draws_done=[]), "damaged"),
        (lambda root: root["attributes"].update(draws_done=[14]), "damaged.*14 draws"),
        (lambda root: root["attributes"].update(config="{"), "damaged"),
        (lambda root: root.pop("consolidated_metadata"), "damaged"),
        (lambda root: root["consolidated_metadata"]["metadata"]["posterior/labels"].pop("shape"), "damaged"),
    ],
)
def test_a_newer_or_damaged_root_is_reported(store, change, message):
    edit_root(store, change)
    with pytest.raises(rwf.StoreError, match=message):
        rwf.open(store)


def test_what_is_no_store_is_reported(store):
    for path in (store / "absent", store / "zarr.json", store.parent):
        with pytest.raises(rwf.StoreError, match="no rwf store"):
            rwf.open(path)
    (store / "zarr.json").write_text('{"attributes": {"format_v')
    with pytest.raises(rwf.StoreError, match=r"zarr\.json of .* is damaged"):
        rwf.open(store)


@pytest.mark.parametrize(
    "change",
    [
        {"zarr_format": 2, "dtype": "|O", "chunks": [4], "order": "C", "filters": [{"id": "pickle"}]},
        {"codecs": [{"name": "bytes"}, {"name": "numcodecs.zlib", "configuration": {"id": "pickle"}}]},
    ],
)
def test_a_store_cannot_ask_for_a_codec_that_unpickles(store, change):
    edit_root(store, lambda root: root["consolidated_metadata"]["metadata"]["posterior/column"].update(change))
    with pytest.raises(rwf.StoreError, match="posterior/column is encoded in a way"):
        rwf.open(store)


def test_a_plugin_name_in_a_store_is_looked_up_and_never_imported(store, tmp_path, monkeypatch):
    (tmp_path / "named_module.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)

    def rename(root):
        root["attributes"]["config"] = root["attributes"]["config"].replace("mahalanobis", "named_module")

    edit_root(store, rename)
    with pytest.warns(rwf.RwfWarning, match="named_module"):
        rwf.predict(rwf.open(store), blobs(3))
    assert "named_module" not in sys.modules


def test_an_open_fit_does_not_read_the_run_that_replaced_it(store):
    fit = rwf.open(store)
    rwf.run(blobs(), draws=12, chunk_size=5, seed=2, out=store, overwrite=True)
    with pytest.raises(rwf.StoreError, match="replaced or removed"):
        fit["posterior/labels"].load()


def test_an_open_fit_outlasts_an_extension_and_a_change_of_folder(store, original, monkeypatch):
    monkeypatch.chdir(store.parent)
    fit = rwf.open("store")
    monkeypatch.chdir(store)
    rwf.run(blobs(), draws=30, seed=1, out=store, resume=True)
    assert_same_draws(fit, rwf.open(original))


def test_a_fit_that_xarray_saved_opens_too(tmp_path):
    fit = rwf.run(blobs(), draws=6, seed=1)
    with warnings.catch_warnings(action="ignore"):
        fit.to_zarr(tmp_path / "saved")
    assert_same_draws(rwf.open(tmp_path / "saved"), fit)
    with pytest.raises(rwf.StoreError, match="another program wrote it"):
        rwf.run(blobs(), draws=9, seed=1, out=tmp_path / "saved", resume=True)
