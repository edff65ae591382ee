import sys

import numpy as np
import psutil
import pytest

import rwf
from runs import blobs
from rwf import limits
from rwf.engines.partition.optimizing import RandomWeighting


@pytest.fixture
def no_pilot(monkeypatch):
    """A refusal "at once" comes before any fitting."""
    monkeypatch.setattr(RandomWeighting, "prepare", lambda *_: pytest.fail("the pilot was begun"))


@pytest.mark.usefixtures("no_pilot")
@pytest.mark.parametrize(
    ("rows", "draws", "message"),
    [
        (20_000, 10**8, r"100,000,000 draws of 20,000 rows \(at least 2 TB\).*limit of 1,000,000,000,000 labels"),
        (60, 10**9, r"\(at least 60 GB\).*limit of 100,000,000 draws"),
    ],
)
def test_too_many_draws_are_refused_with_the_estimate(tmp_path, rows, draws, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.run(blobs(rows), draws=draws, out=tmp_path / "store")
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("no_pilot")
def test_draws_that_would_not_fit_in_memory_are_sent_to_a_store():
    if limits.available_memory() > 9e11:
        pytest.skip("this machine has the memory")
    with pytest.raises(rwf.InputError, match=r"needs about 900 GB of memory, and .* is free. Give `out`"):
        rwf.run(blobs(10_000), draws=9 * 10**7)


def test_all_the_variables_count_towards_memory(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 2 * 10**8)  # the labels alone would fit
    with pytest.raises(rwf.InputError, match=r"Keeping 1,000,000 draws needs about \d+ MB"):
        rwf.run(blobs(), draws=10**6, seed=1)


def test_too_large_a_table_is_refused_before_it_is_copied(monkeypatch):
    with pytest.raises(rwf.InputError, match=r"\(80 GB\) is past the limit of 2,000,000,000 cells"):
        rwf.run(np.broadcast_to(1.0, (10**8, 100)))
    monkeypatch.setattr(limits, "available_memory", lambda: 10**9)
    with pytest.raises(rwf.InputError, match="needs about 24 GB of memory, and 1 GB is free"):
        rwf.run(np.broadcast_to(1.0, (10**7, 100)))


def test_too_large_a_config_is_refused(tmp_path):
    with (tmp_path / "run.toml").open("wb") as file:
        file.truncate(20_000_000)
    with pytest.raises(rwf.InputError, match="is 20 MB, past the limit of 16 MB"):
        rwf.run(tmp_path / "run.toml")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce RLIMIT_AS")
def test_a_limit_on_the_process_counts():
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 2**28, before[1]))
    try:
        room = limits.available_memory()
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)
    assert 2**27 < room < 2**29


@pytest.mark.parametrize(
    ("entry", "folder", "limit", "used", "unlimited"),
    [
        ("0::/job/step", "", "memory.max", "anon", "max"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes", "total_rss", "9223372036854771712"),
    ],
)
def test_the_limit_of_a_job_above_the_process_counts(tmp_path, entry, folder, limit, used, unlimited):
    (tmp_path / "membership").write_text(f"3:cpu,cpuacct:/\n{entry}\n")
    for group, size in (("job", "4000"), ("job/step", unlimited)):
        (tmp_path / folder / group).mkdir(parents=True)
        (tmp_path / folder / group / limit).write_text(f"{size}\n")
        (tmp_path / folder / group / "memory.stat").write_text(f"file 2500\n{used} 1000\n")
    assert min(limits.room_in_control_groups(tmp_path / "membership", tmp_path)) == 3000
