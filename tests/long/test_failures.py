"""Runs that are cut short, and workers that die. All of Dask is on loopback."""

import logging
import os
import shutil
import signal

import pandas as pd
import pytest

import rwf
from long_tables import clustered
from runs import assert_same_draws, files_of
from rwf.execution import passes

pytestmark = pytest.mark.slow


@pytest.fixture
def watch(monkeypatch):
    """It lists the passes that are made, and calls `midway` with a pass's title once two of its parts are done."""

    class Watch(list):
        def midway(self, title):
            pass

    def advance(self, done, total):
        if not done and self.title not in seen:
            seen.append(self.title)
        if done >= 2 and self.title not in met:
            met.add(self.title)
            seen.midway(self.title)

    seen, met = Watch(), set()
    monkeypatch.setattr(passes._InRows, "advance", advance)
    return seen


def assert_same_answer(folder, long_run):
    assert_same_draws(rwf.Clustering(folder).fit, long_run.found.fit)
    pd.testing.assert_frame_equal(*(pd.read_parquet(own / "rows.parquet") for own in (folder, long_run.out)))


@pytest.mark.parametrize("cut", ["Fitting all rows, pass 2", "Labelling the rows"])
def test_a_resumed_run_makes_no_finished_pass_again(cut, long_run, watch, tmp_path):
    def interrupt(title):
        if title == cut:
            raise KeyboardInterrupt

    watch.midway = interrupt
    with pytest.raises(KeyboardInterrupt):
        clustered(long_run.data, out=tmp_path)
    assert not (tmp_path / "rows.parquet").exists()
    watch.clear()
    clustered(long_run.data, out=tmp_path, resume=True)
    assert watch[0] == cut
    assert_same_answer(tmp_path, long_run)
    assert not list(tmp_path.glob(".passes"))


def test_a_changed_row_outside_the_sample_stops_a_resume(long_run, tmp_path):
    data, out = (shutil.copytree(own, tmp_path / own.name) for own in (long_run.data, long_run.out))
    assert clustered(data, out=out, resume=True, draws=30).fit["posterior"].sizes["draw"] == 30
    part, sampled = pd.read_parquet(data / "part-0.parquet"), set(long_run.found.summary["row"].values)
    part.loc[next(row for row in part.index if str(row) not in sampled), "a"] += 1
    part.to_parquet(data / "part-0.parquet")
    with pytest.raises(rwf.StoreError, match="rows or the way of reading them have changed"):
        clustered(data, out=out, resume=True, draws=30)


def test_a_run_that_fails_leaves_the_old_answer_whole(long_run, watch, tmp_path):
    data, out = (shutil.copytree(own, tmp_path / own.name) for own in (long_run.data, long_run.out))
    before = files_of(out / "rows.parquet")
    watch.midway = lambda title: title == "Labelling the rows" and (data / "part-4.parquet").write_bytes(b"PAR1")
    with pytest.raises(rwf.InputError, match=r"part-4\.parquet"):
        clustered(data, out=out, overwrite=True, clusters=2, threads=1)
    assert files_of(out / "rows.parquet") == before
    assert rwf.Clustering(out).n_clusters == 3


def test_the_labelled_rows_replace_nothing_of_the_users(long_run, tmp_path):
    data = shutil.copytree(long_run.data, tmp_path / "rows.parquet")
    for source, out, message in ((data, tmp_path, "land on the input"), (data, data / "out", "land on the input")):
        with pytest.raises(rwf.InputError, match=message):
            clustered(source, out=out, overwrite=True)
    with pytest.raises(rwf.InputError, match="in the way"):
        clustered(long_run.data, out=tmp_path, overwrite=True)
    for _ in range(2):
        clustered(data, {"data.in_memory": True}, out=tmp_path, overwrite=True)
    assert files_of(data) == files_of(long_run.data)


def test_two_workers_give_the_same_answer_though_one_is_killed(long_run, watch, tmp_path):
    distributed, frames = pytest.importorskip("distributed"), pytest.importorskip("dask.dataframe")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    options |= {"n_workers": 2, "threads_per_worker": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        killed = []

        def kill(title):
            if title in ("Fitting all rows, pass 1", "Labelling the rows") and len(killed) < 2:
                client.wait_for_workers(2)
                killed.append(min(client.run(os.getpid).values()))
                os.kill(killed[-1], signal.SIGKILL)

        watch.midway = kill
        clustered(long_run.data, out=tmp_path / "out", scheduler=client)
        assert len(killed) == 2
        assert_same_answer(tmp_path / "out", long_run)
        lazy = frames.read_parquet(long_run.data)
        assert clustered(lazy, scheduler=client).labels.equals(long_run.found.labels)
        path = long_run.found.predict(lazy, out=tmp_path / "new.parquet", in_memory=False, scheduler=client)
        assert pd.read_parquet(path)["cluster"].equals(long_run.found.labels)
