"""Stores at URLs, against an S3 server that the tests start on loopback."""

import json
import logging
import os
import signal
import socket
import time
import uuid
from contextlib import suppress

import pytest
import xarray as xr

import rwf
from runs import assert_first_draws, assert_same_draws, blobs, command, started, wait_until
from rwf.store import lock
from rwf.store.destination import Destination
from rwf.store.files import draws_kept
from rwf.store.reader import verify

fsspec = pytest.importorskip("fsspec", reason="the dependency group `remote` is not installed")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def s3():
    s3fs = pytest.importorskip("s3fs", reason="the dependency group `remote` is not installed")
    moto = pytest.importorskip("moto.server", reason="the dependency group `remote` is not installed")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        dummies = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "DEFAULT_REGION": "eu-west-1"}
        isolation = {"EC2_METADATA_DISABLED": "true", "CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull}
        for name, value in (dummies | isolation).items():
            patch.setenv(f"AWS_{name}", value)
        patch.setenv("no_proxy", "127.0.0.1")
        server = moto.ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
        server.start()
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        s3fs.S3FileSystem.clear_instance_cache()
        system = s3fs.S3FileSystem(use_listings_cache=False)
        if not system.exists("bucket"):  # moto's buckets outlive its servers, and a worker may return to this module
            system.mkdir("bucket", region_name="eu-west-1")
        yield system
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


@pytest.fixture
def url(s3):
    return f"s3://bucket/{uuid.uuid4().hex}/draws.zarr"


def test_a_run_is_written_extended_read_and_replaced(s3, url):
    s3.pipe_file(f"{url}-neighbour/keep", b"mine")
    rwf.run(blobs(), draws=5, seed=1, chunk_size=4, out=url)
    with pytest.raises(rwf.StoreError, match=r"exists\. Add .*resume"):
        rwf.run(blobs(), out=url)
    expected = rwf.run(blobs(), draws=11, seed=1)
    assert_same_draws(rwf.run(blobs(), draws=11, out=url, resume=True), expected)
    assert_same_draws(xr.open_datatree(url, engine="zarr"), expected)
    s3.rm_file(f"{url}/posterior/labels/c/0/1/0")
    with pytest.raises(rwf.StoreError, match="posterior/labels/c/0/1/0 is missing"):
        rwf.open(url)
    assert_same_draws(rwf.run(blobs(), draws=2, seed=2, out=url, overwrite=True), rwf.run(blobs(), draws=2, seed=2))
    assert not s3.exists(f"{url}/posterior/labels/c/0/2/0")
    assert s3.cat_file(f"{url}-neighbour/keep") == b"mine"


def test_other_objects_are_left_alone(s3, url):
    s3.pipe_file(f"{url}/thesis.tex", b"mine")
    for taken in (url, f"{url}/thesis.tex"):
        with pytest.raises(rwf.StoreError, match="not an rwf store"):
            rwf.run(blobs(), out=taken, overwrite=True)
    assert s3.find(url) == [f"{url[5:]}/thesis.tex"]


@pytest.mark.parametrize(("place", "message"), [("s3://absent/draws.zarr", "Cannot write"), ("s3://bucket", "top of")])
def test_a_place_that_cannot_hold_a_store_is_refused(s3, place, message):
    with pytest.raises(rwf.StoreError, match=message):
        rwf.run(blobs(), out=place)


def test_a_killed_run_keeps_others_out_until_it_dies_and_then_resumes(s3, url, tmp_path):
    def done():
        return s3.exists(root := f"{url}/zarr.json") and json.loads(s3.cat_file(root))["attributes"]["draws_done"][0]

    blobs().to_csv(table := tmp_path / "table.csv", index=False)
    with started(command("run", table, "--out", url, "--draws", 10**6, "--seed", 1)) as process:
        wait_until(lambda: time.sleep(0.2) or done(), process)
        with pytest.raises(rwf.StoreError, match="Another run is writing"):
            rwf.run(table, out=url, resume=True)
    expected = rwf.run(table, draws=done() + 500, seed=1)
    assert_first_draws(rwf.open(url), expected)
    assert_first_draws(expected, rwf.run(table, draws=expected["posterior"].sizes["draw"], out=url, resume=True))


def test_a_writer_that_wakes_past_its_lease_stops(s3, url, tmp_path, monkeypatch):
    blobs().to_csv(table := tmp_path / "table.csv", index=False)
    with started(command("run", table, "--out", url, "--draws", 10**6, "--seed", 1, "--clusters", 3)) as process:
        wait_until(lambda: time.sleep(0.2) or draws_kept(url), process)
        process.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(lock, "_is_live", lambda content: False)
        expected = rwf.run(table, draws=50, seed=2, clusters=3, out=url, overwrite=True).load()
        process.send_signal(signal.SIGCONT)
        message = process.communicate(timeout=600)[1]
    assert (process.returncode, "lost its lock" in message) == (2, True), message
    with suppress(rwf.StoreError):  # if it was paused just as it wrote a file; test_leases.py has every such case
        verify(url)
        assert_same_draws(rwf.open(url), expected)


def test_the_lock_of_another_machine_holds_until_it_lapses(s3, url, monkeypatch):
    key = url.replace("draws.zarr", ".draws.zarr.lock")
    holder = {"host": f"not-{socket.gethostname()}", "process": 1}
    s3.pipe_file(key, json.dumps(holder | {"time": time.time()}).encode())
    with pytest.raises(rwf.StoreError, match=r"Another run is writing.*lapses"):
        rwf.run(blobs(), out=url)
    s3.pipe_file(key, json.dumps(holder | {"time": time.time() - 61}).encode())
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.6)
    with Destination(url, resume=False, overwrite=False):
        first = s3.cat_file(key)
        wait_until(lambda: s3.cat_file(key) != first)
    assert not s3.exists(key)


def test_a_file_system_that_is_not_an_object_store_serves_too():
    url = f"memory://{uuid.uuid4().hex}/draws[1].zarr"
    for seed in (1, 2):
        fit = rwf.run(blobs(), draws=5, seed=seed, out=url, overwrite=True)
    assert_same_draws(fit, rwf.run(blobs(), draws=5, seed=2))
