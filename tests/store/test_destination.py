import json

import numpy as np
import pytest
import xarray as xr

import rwf
from runs import METHODS, assert_same_draws, blobs, files_of, request
from rwf.execution.batches import Batch
from rwf.store import writer
from rwf.store.destination import Destination
from rwf.store.files import Folder
from store.synthetic import Synthetic, header_of

slow_cases = [pytest.param(case, marks=() if case == "sdp-rich" else pytest.mark.slow) for case in METHODS]


@pytest.fixture
def store(tmp_path):
    rwf.run(blobs(), draws=6, seed=1, out=tmp_path / "store")
    return tmp_path / "store"


@pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
@pytest.mark.parametrize("case", slow_cases)
def test_a_run_extended_twice_equals_an_unbroken_one(tmp_path, case):
    data, keywords = request(case)
    for draws, chunk_size, threads in ((7, 3, 1), (37, 5, 2), (70, None, 2)):
        fit = rwf.run(
            data, **keywords, draws=draws, chunk_size=chunk_size, threads=threads, out=tmp_path / "store", resume=True
        )
    assert fit.attrs["complete"]
    assert fit["posterior"].sizes["draw"] == 70
    assert_same_draws(fit, rwf.run(data, **keywords, draws=70, threads=1))


def test_resuming_takes_the_seed_and_the_draws_from_the_store(store):
    before = rwf.open(store).load()
    assert_same_draws(rwf.run(blobs(), out=store, resume=True), before)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"data": blobs(seed=1)}, "the data"),
        ({"exclude": "a"}, "the data"),
        ({"row_weights": np.arange(1, 61)}, "the data"),
        ({"seed": 2}, r"run.seed \(1 there, 2 here\)"),
        ({"clusters": 2}, r"run.clusters \(unset there, 2 here\)"),
        ({"standardize": True}, "data.standardize"),
        ({"method": "dp-rich"}, r"loss.name \(mahalanobis there, squared-euclidean here\)"),
        ({"prior": {"penalty": 40}}, r"prior.penalty \(.* there, 40 here\)"),
        ({"engine": {"max_sweeps": 7}}, "engine.max_sweeps"),
        ({"draws": 3}, r"run.draws \(6 are done, 3 asked for\)"),
    ],
)
def test_resuming_with_other_data_or_settings_names_what_differs(store, changes, named):
    before = files_of(store)
    with pytest.raises(rwf.StoreError, match=f"Cannot resume.*{named}"):
        rwf.run(**{"data": blobs(), "draws": 9, "seed": 1} | changes, out=store, resume=True)
    assert files_of(store) == before


def edit_config(store, change):
    root = json.loads((store / "zarr.json").read_text())
    change(config := json.loads(root["attributes"]["config"]))
    root["attributes"]["config"] = json.dumps(config)
    (store / "zarr.json").write_text(json.dumps(root))
    return config


def test_a_store_keeps_what_its_own_pilot_chose(store):
    def as_another_pilot_chose(config):
        config["prior"]["penalty"] *= 3
        config["loss"]["prior_strength"] *= 2

    stored = edit_config(store, as_another_pilot_chose)
    with pytest.warns(rwf.RwfWarning, match=r"goes on with its own loss\.prior_strength .*prior\.penalty"):
        fit = rwf.run(blobs(), draws=12, out=store, resume=True)
    config = json.loads(fit.attrs["config"])
    assert (config["loss"], config["prior"]) == (stored["loss"], stored["prior"])
    expected = rwf.run(blobs(), draws=12, seed=1, loss=stored["loss"], prior=stored["prior"])
    np.testing.assert_array_equal(fit["sample_stats/objective"][0, 6:], expected["sample_stats/objective"][0, 6:])


def test_a_setting_that_is_newer_than_the_store_counts_as_its_default(store):
    edit_config(store, lambda config: (config["engine"].pop("max_sweeps"), config["run"].pop("groups")))
    for changes, named in (({"engine": {"max_sweeps": 7}}, "max_sweeps"), ({"groups": [0, 1] * 30}, "groups")):
        with pytest.raises(rwf.StoreError, match=f"Cannot resume.*{named}"):
            rwf.run(blobs(), draws=7, out=store, resume=True, **changes)
    assert rwf.run(blobs(), draws=7, out=store, resume=True).attrs["draws_done"] == [7]


def test_resuming_under_another_version_warns(store, monkeypatch):
    monkeypatch.setattr("rwf.store.destination.version", lambda name: "99.0")
    with pytest.warns(rwf.RwfWarning, match="Another version"):
        rwf.run(blobs(), draws=7, out=store, resume=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "resume.*overwrite"),
        ({"overwrite": True, "columns": "a,zz"}, "zz"),
        ({"overwrite": True, "method": "k-means", "clusters": 61}, "61"),
        ({"overwrite": True, "resume": True}, "only one"),
    ],
)
def test_a_store_is_untouched_until_an_overwriting_run_is_accepted(store, keywords, message):
    before = files_of(store.parent)
    with pytest.raises(rwf.InputError, match=message):
        rwf.run(blobs(), draws=3, out=store, **keywords)
    assert files_of(store.parent) == before


@pytest.mark.parametrize("keywords", [{}, {"overwrite": True}, {"resume": True}])
@pytest.mark.parametrize("kind", ["file", "folder", "zarr"])
def test_what_is_not_an_rwf_store_is_never_touched(tmp_path, kind, keywords):
    path = tmp_path / "theirs"
    if kind == "zarr":
        xr.Dataset({"x": ("row", [1, 2])}, attrs={"format_version": 1}).to_zarr(path, consolidated=False)
    elif kind == "folder":
        path.mkdir()
        (path / "thesis.tex").write_text("years of work")
    else:
        path.write_text("years of work")
    before = files_of(tmp_path)
    with pytest.raises(rwf.StoreError, match=r"not an rwf store|not one of rwf's"):
        rwf.run(blobs(), draws=3, out=path, **keywords)
    assert files_of(tmp_path) == before


def test_overwriting_removes_the_old_draws_and_nothing_else(store, tmp_path):
    (store / "report.html").write_text("mine")
    (store / "pilot").rename(tmp_path / "elsewhere")
    (store / "pilot").symlink_to(tmp_path / "elsewhere")
    linked = files_of(tmp_path / "elsewhere")
    for path in (store, tmp_path / "fresh"):
        rwf.run(blobs(seed=1), draws=2, chunk_size=1, seed=2, out=path, overwrite=True)
    assert files_of(store).keys() == files_of(tmp_path / "fresh").keys() | {"report.html"}
    assert_same_draws(rwf.open(store), rwf.open(tmp_path / "fresh"))
    assert files_of(tmp_path / "elsewhere") == linked


def test_a_second_writer_is_refused_by_any_name(store, tmp_path):
    (tmp_path / "link").symlink_to(store)
    with Destination(str(store), resume=True, overwrite=False):
        for name in (store, f"{store}/", tmp_path / "link", f"file://{store}"):
            with pytest.raises(rwf.StoreError, match="Another run is writing"):
                rwf.run(blobs(), draws=3, out=name, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link", "store"]


@pytest.mark.parametrize("out", ["", "file/store", "nowhere://bucket/store", "x" * 300])
def test_a_place_that_cannot_be_written_is_refused(tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(rwf.StoreError, match=r"annot (write|reach|name)"):
        rwf.run(blobs(), draws=3, out=out)


@pytest.mark.parametrize(("chunk_size", "seconds"), [(2, 0.1), (100, 1.1)])
def test_draws_do_not_wait_for_the_next_batch(tmp_path, monkeypatch, chunk_size, seconds):
    clock, sampler = [0.0], Synthetic(chains=1)
    monkeypatch.setattr(writer, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    sink = writer.StoreSink(Folder(str(tmp_path)), str(tmp_path), header_of(sampler, 9), chunk_size, None)
    sink.append(0, sampler.draw(Batch(0, 0, 2)))
    clock[0] = seconds
    sink.flush_if_due()
    assert json.loads((tmp_path / "zarr.json").read_text())["attributes"]["draws_done"] == [2]


def test_centres_do_not_depend_on_the_most_clusters_in_their_batch():
    x = np.random.default_rng(0).normal(size=(60, 4))
    fits = [rwf.run(x, prior={"penalty": 6}, draws=40, seed=1, chunk_size=size) for size in (1, 40)]
    assert fits[0]["posterior/n_clusters"].min() == 1 < fits[0]["posterior/n_clusters"].max()
    assert_same_draws(*fits)
