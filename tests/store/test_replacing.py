"""The old answer stays whole until the new one is."""

import itertools
import os
import shutil
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pytest

import rwf
from runs import assert_same_draws, blobs, command, draws_done, files_of, started, wait_until
from rwf.store.files import DRAFT, draws_kept
from rwf.store.reader import verify

pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
NEW = {"clusters": 3, "draws": 4, "seed": 2, "progress": False}


class Killed(BaseException):
    """Stands for SIGKILL: no file is renamed or removed after it."""


@contextmanager
def killed_at(step, changes):
    count = itertools.count()

    def guarded(change):
        def attempt(path, *arguments, **options):
            if not str(path).endswith(".lock") and next(count) >= step:
                raise Killed
            return change(path, *arguments, **options)

        return attempt

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        for name in changes:
            patch.setattr(os, name, guarded(getattr(os, name)))
        yield


def in_view(folder):
    return {name: content for name, content in files_of(folder).items() if "/." not in f"/{name}"}


@pytest.fixture
def old(tmp_path):
    rwf.cluster(blobs(), clusters=2, draws=4, seed=1, out=tmp_path / "old", progress=False)
    for place in ("notes.txt", "fit.zarr/notes.txt"):
        (tmp_path / "old" / place).write_text("mine")
    return tmp_path / "old"


@pytest.mark.parametrize(
    ("changes", "stride"),
    [
        (["rename"], 5),
        pytest.param(["rename"], 1, marks=pytest.mark.slow),
        pytest.param(["rename", "replace", "unlink"], 7, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_kill_at_any_step_leaves_one_answer_whole_and_resumes(old, tmp_path, changes, stride):
    expected, before, seen = rwf.cluster(blobs(), out=tmp_path / "fresh", **NEW), in_view(old), []
    for step in itertools.count(0, stride):
        folder, finished = shutil.copytree(old, tmp_path / str(step)), False
        with killed_at(step, changes):
            finished = rwf.cluster(blobs(), out=folder, overwrite=True, **NEW)
        verify(folder / "fit.zarr")
        fit = rwf.open(folder / "fit.zarr")
        seen.append(clusters := fit["posterior/n_clusters"].values.max())
        if clusters == 2:
            assert in_view(folder) == before
        else:
            assert_same_draws(fit, expected.fit)
            assert (folder / "fit.zarr/.arriving").exists() or pd.read_csv(folder / "rows.csv")["cluster"].max() == 2
        begun = clusters == 3 or draws_done(folder / "fit.zarr" / DRAFT) >= 0
        found = finished or rwf.cluster(blobs(), out=folder, resume=begun, overwrite=not begun, **NEW)
        assert_same_draws(found.fit, expected.fit)
        assert (folder / "rows.csv").read_bytes() == (tmp_path / "fresh/rows.csv").read_bytes()
        assert in_view(folder).keys() == files_of(tmp_path / "fresh").keys() | {"notes.txt", "fit.zarr/notes.txt"}
        assert not list((folder / "fit.zarr").glob(".*"))
        if finished or seen.count(3) * stride > 25:  # the rest only deletes the old chunks
            break
    assert seen == sorted(seen)
    assert seen.count(2) > 0
    assert seen.count(3) * stride > 10


@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_signal_while_it_draws_leaves_the_old_answer(old, tmp_path, number):
    blobs().to_csv(table := tmp_path / "table.csv", index=False)
    before, draft = in_view(old), old / "fit.zarr" / DRAFT
    words = command("cluster", table, "--out", old, "--clusters", 3, "--draws", 10**6, "--overwrite")
    with started(words, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        wait_until(lambda: draws_done(draft) > 0, process)
        process.send_signal(number)
        message = process.communicate(timeout=120)[1]
    assert in_view(old) == before
    assert number == signal.SIGKILL or ("draws are kept" in message and message.endswith("--resume\n"))
    with pytest.raises(rwf.StoreError, match=f"run.clusters.*delete .*{DRAFT}"):
        rwf.cluster(table, out=old, clusters=2, resume=True)
    kept, draws = rwf.open(draft)["posterior/labels"].values, draws_kept(old / "fit.zarr") + 1
    found = rwf.cluster(table, out=old, clusters=3, draws=draws, resume=True)
    assert (found.fit["posterior/labels"][:, :-1] == kept).all()
    assert pd.read_csv(old / "rows.csv")["cluster"].nunique() == rwf.Clustering(old).n_clusters == 3


def stream_to(store):
    with rwf.Stream(seed=1, engine={"buffer": 20}, out=store, overwrite=True) as stream:
        stream.partial_fit(blobs())


@pytest.mark.parametrize(
    "replace",
    [
        lambda folder: rwf.run(blobs(), method="mixture", out=folder / "fit.zarr", overwrite=True, **NEW),
        lambda folder: rwf.save(rwf.run(blobs(), method="mixture", **NEW), folder / "fit.zarr", overwrite=True),
        lambda folder: rwf.Clustering(folder).at(3).save(folder, overwrite=True),
        pytest.param(lambda folder: stream_to(folder / "fit.zarr"), marks=pytest.mark.slow),
    ],
    ids=["run", "save", "folder", "stream"],
)
def test_every_way_to_overwrite_keeps_the_old_until_the_end(old, replace):
    before, config = in_view(old), rwf.open(old / "fit.zarr").attrs["config"]
    with killed_at(3, ["replace"]):
        replace(old)
    assert in_view(old) == before
    replace(old)
    assert rwf.open(old / "fit.zarr").attrs["config"] != config
    assert not list((old / "fit.zarr").glob(".*"))


def test_the_working_folder_can_be_replaced(old, monkeypatch):
    monkeypatch.chdir(old)
    rwf.cluster(blobs(), out=".", overwrite=True, **NEW)
    assert pd.read_csv("rows.csv")["cluster"].nunique() == 3


def test_rows_without_their_store_stay_until_there_are_new_ones(old):
    shutil.rmtree(old / "fit.zarr")
    before = in_view(old)
    with killed_at(30, ["replace"]):
        rwf.cluster(blobs(), out=old, overwrite=True, **NEW)
    assert in_view(old) == before
    assert rwf.cluster(blobs(), out=old, resume=True, **NEW).n_clusters == 3


def test_a_folder_of_the_user_is_not_replaced_by_a_group_of_its_name(tmp_path):
    rwf.save(rwf.from_labels([[0, 1, 1]]), store := tmp_path / "store")
    (store / "input").mkdir()
    Path(store, "input", "table.csv").write_text("mine")
    with pytest.raises(rwf.StoreError, match="input is in the way"):
        rwf.run(blobs(), method="mixture", out=store, overwrite=True, **NEW)
    assert Path(store, "input", "table.csv").read_text() == "mine"
