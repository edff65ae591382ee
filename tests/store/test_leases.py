"""A writer at a URL that is paused past its lease, at every one of its changes to a file."""

import itertools
import json
import time
import uuid
from contextlib import suppress

import pytest
import xarray as xr

import rwf
from rwf.store import lock
from rwf.store.destination import Destination
from rwf.store.files import Remote
from rwf.store.reader import verify
from store.synthetic import Synthetic, assert_holds, write

fsspec = pytest.importorskip("fsspec")
FIRST, SECOND = Synthetic(seed=1, chains=1, growth=0.0), Synthetic(seed=2, chains=1, growth=0.0)


@pytest.fixture
def url():
    return f"memory://{uuid.uuid4().hex}/draws.zarr"


def write_with_a_pause(url, step, meanwhile):
    """The pause falls after the lease is checked, just before a file changes. Gives the changes made after it."""
    call, count, late = Remote._call, itertools.count(), []

    def pausing(files, method, key, *arguments, **options):
        if method in ("pipe_file", "rm_file") and not key.endswith(".lock"):
            if next(count) == step:
                with pytest.MonkeyPatch.context() as patch:
                    patch.setattr(Remote, "_call", call)
                    patch.setattr(lock, "_is_live", lambda content: False)
                    meanwhile()
                late.append(key)
            elif late:
                late.append(key)
        return call(files, method, key, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Remote, "_call", pausing)
        try:
            write(url, FIRST, 5, chunk_size=4, batch=1, overwrite=True)
        except rwf.StoreError as error:
            assert "This run has stopped" in str(error)  # noqa: PT017
    return late


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("successor", [SECOND, FIRST], ids=["replaced", "resumed"])
def test_the_draws_of_two_runs_never_pass_as_one(url, successor, stride):
    outcomes = set()
    for step in itertools.count(0, stride):
        place = f"{url}{step}"
        late = write_with_a_pause(place, step, lambda: write(place, successor, 6, 4, overwrite=successor is SECOND))  # noqa: B023
        if not late:
            break
        assert len(late) == 1
        with suppress(rwf.StoreError):
            verify(place)
            fit = rwf.open(place)
            claimed = {1: FIRST, 2: SECOND}[json.loads(fit.attrs["config"])["run"]["seed"]]
            assert_holds(fit, claimed.expected(min(fit.attrs["draws_done"])))
            outcomes.add(step)
    assert 0 < len(outcomes) < step / stride


def test_a_lost_lease_is_neither_renewed_nor_removed(url, monkeypatch):
    files, key = Remote(url.rpartition("/")[0]), ".draws.zarr.lock"
    lease = lock._Lease(url)
    files.write(key, b"a successor's")
    with pytest.raises(rwf.StoreError, match="lost its lock"):
        lease.renew()
    lease.release()
    assert files.read(key) == b"a successor's"


def test_a_pause_within_a_renewal_loses_the_lease_and_one_between_them_does_not(url, monkeypatch):
    now = [time.time()]
    monkeypatch.setattr(lock, "time", type("Clock", (), {"time": lambda: now[0]}))
    lease = lock._Lease(url)
    now[0] += 100
    lease.renew()
    lease.check()
    write_lease = lease._write
    lease._write = lambda exclusive: (now.insert(0, now[0] + 100), write_lease(exclusive))
    lease.renew()
    with pytest.raises(rwf.StoreError, match="lost its lock"):
        lease.check()


@pytest.mark.parametrize("sealed", [True, False], ids=["written there", "copied there"])
def test_an_open_fit_does_not_read_the_run_that_replaced_it(url, tmp_path, sealed):
    write(url if sealed else tmp_path / "local", FIRST, 5)
    if not sealed:
        fsspec.filesystem("memory").put(f"{tmp_path}/local/", url, recursive=True)
    fit = rwf.open(url)
    write(url, FIRST, 9)
    assert_holds(fit, FIRST.expected(5))
    assert_holds(xr.open_datatree(url, engine="zarr"), FIRST.expected(9))
    write(url, SECOND, 9, overwrite=True)
    with pytest.raises(rwf.StoreError, match="replaced or removed"):
        fit["posterior/labels"].load()


def test_a_checkpoint_is_not_written_without_the_lease(url):
    with Destination(url, resume=False, overwrite=False) as destination:
        Remote(url.rpartition("/")[0]).remove(".draws.zarr.lock")
        with pytest.raises(rwf.StoreError, match="lost its lock"):
            destination.checkpoint(xr.DataTree())
