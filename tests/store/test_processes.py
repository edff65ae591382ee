"""Real processes that are killed, interrupted or run out of room."""

import errno
import os
import re
import shlex
import signal
import time

import numpy as np
import pytest
from typer.testing import CliRunner

import rwf
from runs import assert_first_draws, assert_same_draws, blobs, cli, command, draws_done, started, wait_until
from rwf.cli import app

resource = pytest.importorskip("resource", reason="signals and file-size limits are POSIX's")
pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
ENDLESS = 5_000_000


@pytest.fixture
def table(tmp_path):
    blobs(200).to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


def flags(keywords):
    return [word for key, value in keywords.items() for word in (f"--{key}", value)]


@pytest.mark.parametrize(
    ("keywords", "kills"),
    [
        ({}, 1),
        pytest.param({"method": "k-dissimilarities", "clusters": 3, "chains": 2}, 2, marks=pytest.mark.slow),
        pytest.param({"method": "dp-mixture", "chains": 2}, 2, marks=pytest.mark.slow),
        pytest.param({"method": "mixture"}, 2, marks=pytest.mark.slow),
    ],
)
def test_a_killed_run_resumes_to_the_draws_of_an_unbroken_one(table, tmp_path, keywords, kills):
    store, rng, keywords = tmp_path / "store", np.random.default_rng(0), keywords | {"seed": 3}
    words = command("run", table, "--out", store, "--draws", ENDLESS, "--chunk-size", 40, "--resume", *flags(keywords))
    for _ in range(kills):
        before = max(0, draws_done(store))
        with started(words) as process:
            wait_until(lambda before=before: draws_done(store) > before, process)
            with pytest.raises(rwf.StoreError, match="Another run is writing"):
                rwf.run(table, out=store, overwrite=True)
            seen = draws_done(store)
            time.sleep(rng.uniform(0, 0.2))
        assert process.returncode == -signal.SIGKILL
        assert draws_done(store) >= seen
    partial = rwf.open(store).load()
    assert not partial.attrs["complete"]
    draws = max(partial.attrs["draws_done"]) + 50
    unbroken = rwf.run(table, draws=draws, **keywords)
    assert_first_draws(partial, unbroken)
    assert_first_draws(unbroken, resumed := rwf.run(table, draws=draws, out=store, resume=True, **keywords))
    assert resumed.attrs["complete"]
    assert not list(store.rglob("*.partial"))


@pytest.mark.parametrize("room", [100_000, pytest.param(500, marks=pytest.mark.slow, id="not even the root")])
@pytest.mark.slow
def test_a_full_disk_keeps_what_was_written(table, tmp_path, room):
    store, first = tmp_path / "store", 20 if room > 500 else 0
    unbroken = rwf.run(table, draws=3000, seed=3)
    if first:
        rwf.run(table, draws=first, seed=3, out=store)
    words = ("run", table, "--out", store, "--draws", 3000, "--seed", 3, "--resume")
    result = cli(*words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    assert result.returncode == 2
    assert os.strerror(errno.EFBIG) in result.stderr
    assert "--resume" in result.stderr
    assert "Traceback" not in result.stderr
    if first:
        assert first <= draws_done(store) < 3000
        assert_first_draws(rwf.open(store), unbroken)
    assert_same_draws(rwf.run(table, draws=3000, seed=3, out=store, resume=True), unbroken)


def interruptible():
    """A test runner in the background passes on a SIGINT that is ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_an_interrupted_run_prints_the_command_that_resumes(table, tmp_path, number):
    store = tmp_path / "my store"
    words = command("run", table, "--out", store, "--draws", ENDLESS, "--chunk-size", 10, "--overwrite")
    with started(words, preexec_fn=interruptible) as process:
        wait_until(lambda: draws_done(store) > 0, process)
        process.send_signal(number)
        message = process.communicate(timeout=120)[1]
    assert process.returncode == 128 + number
    assert "Traceback" not in message
    again = shlex.split(message.partition("To go on: ")[2])
    assert again == ["rwf", *words[3:-1], "--resume"]
    done = draws_done(store)
    summary = CliRunner().invoke(app, ["summary", str(store)]).stdout
    assert re.search(f"partial.* {done:,} of .*{ENDLESS:,}", summary)
    assert CliRunner().invoke(app, [*again[1:], "--draws", str(done + 5)]).exit_code == 0
    assert rwf.open(store).attrs["draws_done"] == [done + 5]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["k-binary", "dp-mixture"])
def test_ctrl_c_ends_a_draw_that_would_take_days(tmp_path, method):
    """From Python, where the process cannot end until the kernel has returned."""
    (blobs(200) > 1).astype(int).to_csv(tmp_path / "table.csv", index=False)
    keywords = {"method": method, "clusters": 3, "seed": 1, "draws": 4}
    rwf.run(tmp_path / "table.csv", **keywords)  # so that the other process is not still compiling
    script = f"import rwf; rwf.run('table.csv', out='store', engine={{'burn_in': 10**9}}, **{keywords})"
    with started([command()[0], "-c", script], cwd=tmp_path, preexec_fn=interruptible) as process:
        wait_until(lambda: draws_done(tmp_path / "store") == 0, process)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        message = process.communicate(timeout=120)[1]
    assert "KeyboardInterrupt" in message
    assert draws_done(tmp_path / "store") == 0


def test_ctrl_c_ends_the_command_inside_a_library_call_that_ignores_it():
    script = """
import hashlib
from rwf.cli.stopping import resumable
with resumable():
    print(flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
"""
    with started([command()[0], "-c", script, "run", "table.csv"], preexec_fn=interruptible) as process:
        process.stdout.readline()
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1].endswith("rwf run table.csv --resume\n")


@pytest.mark.slow
def test_an_interrupted_overwrite_that_had_not_begun_is_not_offered_the_old_store(table, tmp_path):
    store, pipe = tmp_path / "store", tmp_path / "slow.csv"
    before = rwf.run(table, draws=3, seed=1, out=store).load()
    os.mkfifo(pipe)
    with started(command("run", pipe, "--out", store, "--overwrite"), preexec_fn=interruptible) as process:
        wait_until((tmp_path / ".store.lock").exists, process)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=120)[1].rstrip().endswith("--overwrite")
    assert_same_draws(rwf.open(store), before)
