"""A store goes on from the fit that it holds, never from a new search."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rwf
from engines.mixture.planted import OWNERS, plant, table
from rwf.engines.mixture import MixtureWeighting
from rwf.engines.model import config_of
from rwf.store.destination import Destination
from rwf.store.tree import Header, table_of
from rwf.store.writer import StoreSink

pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
RELEASED = {"data": "overlap.csv", "method": "mixture", "exclude": "group", "draws": 200, "resume": True}


def forbid_searching(monkeypatch):
    monkeypatch.setattr(MixtureWeighting, "prepare", lambda *_: pytest.fail("It searched again."))


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.fixture
def released(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).parents[2] / "released/v0_2_0/stores.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    forbid_searching(monkeypatch)


@pytest.mark.parametrize("finished", [0, 30])
@pytest.mark.parametrize("planted", [False, True], ids=["searched", "anchored"])
@pytest.mark.slow
def test_resumed_draws_are_those_of_an_unbroken_run(monkeypatch, tmp_path, planted, finished):
    (x, components), out = table(4000), tmp_path / "fit.zarr"
    settings = {"method": "mixture", "seed": 1} | ({"clusters": 3} if planted else {})
    if planted:
        plant(monkeypatch, components, OWNERS, np.where(np.arange(4000) % 5, OWNERS[components], -1))
    else:
        x = np.repeat(x[:200], 2, axis=0)
    whole = rwf.run(x, draws=130, **settings)
    if finished:
        rwf.run(x, draws=finished, out=out, **settings)
    else:
        with monkeypatch.context() as patch:
            patch.setattr(StoreSink, "append", interrupt)
            with pytest.raises(KeyboardInterrupt):
                rwf.run(x, draws=130, out=out, **settings)
    forbid_searching(monkeypatch)
    resumed = rwf.run(x, draws=130, out=out, resume=True, **settings)
    assert resumed.attrs["notes"] == whole.attrs["notes"]
    for group in ("posterior", "sample_stats", "forms", "search"):
        xr.testing.assert_equal(resumed[group].to_dataset(), whole[group].to_dataset())


def test_other_settings_are_still_refused(released):
    for settings in ({"loss": {"tails": "t"}}, {"prior": {"clusters": 7}}, {"set": {"engine.tolerance": 1e-4}}):
        with pytest.raises(rwf.StoreError, match="differs in"):
            rwf.run(out="searched.zarr", **RELEASED, **settings)


@pytest.mark.parametrize("store", ["searched.zarr", "interrupted.zarr"])
def test_a_released_store_keeps_its_clusters_order_and_its_forms_shares(released, store):
    before = rwf.open(store).load()
    after, done = rwf.run(out=store, **RELEASED), before["posterior"].sizes["draw"]
    assert after.attrs["notes"] == before.attrs["notes"]
    old, new = np.split(after["posterior"]["centers"].values[0, :, :, :3], [done])
    assert (np.abs(new.mean(axis=0) - old.mean(axis=0)) < new.std(axis=0)).all()
    names, forms = after["forms"]["name"].values, after["posterior"]["form"].values[0, done:]
    note = next(note for note in after.attrs["notes"] if note.startswith("Forms"))
    for name in set(names):
        noted = int(note.partition(f" {name} (")[2].partition("%")[0]) / 100
        assert (names[forms] == name).mean() == pytest.approx(noted, abs=0.03)


def test_a_released_store_with_no_finished_draw_goes_on_from_its_best_labels(released):
    before = rwf.open("searched.zarr").load()
    groups = {name: before[name].to_dataset() for name in ("search", "forms")}
    header = Header(table_of(before), config_of(before), groups, tuple(before.attrs["notes"]))
    with Destination("empty.zarr", False, False) as destination:
        destination.open(header, 8)
    after = rwf.run(out="empty.zarr", **RELEASED)
    for name, group in groups.items():
        xr.testing.assert_identical(after[name].to_dataset(), group)
    assert set(after.attrs["notes"]) == set(before.attrs["notes"])
    old, new = (fit["posterior"]["centers"].values[0, :, :, :3] for fit in (before, after))
    assert (np.abs(new.mean(axis=0) - old.mean(axis=0)) < new.std(axis=0)).all()
