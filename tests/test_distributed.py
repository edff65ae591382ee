"""A real scheduler and real worker processes, all on loopback."""

import importlib
import logging
import os
import signal
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import rwf
from runs import (
    METHODS,
    assert_first_draws,
    assert_same_draws,
    blobs,
    command,
    draws_done,
    request,
    started,
    wait_until,
)
from rwf.engines.config import build_config
from rwf.execution.batches import Sampler
from rwf.execution.fitness import needs_of, shortfalls
from rwf.execution.progress import Progress
from rwf.execution.runner import run_batches
from rwf.plugin.registry import registry

distributed = pytest.importorskip("distributed", reason="the extra `dask` is not installed")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::rwf.RwfWarning")]

PLUGIN = """
from rwf.plugin import hookimpl
from rwf_builtin.crp import {base} as Base

class Copied(Base):
    name = "copied"

@hookimpl
def rwf_priors():
    return [Copied]
"""


@contextmanager
def cluster_of(workers, **options):
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            **options,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster_of(2) as client:
        yield client


def shipments(client):
    found = client.run(lambda dask_worker: [name for name in dask_worker.plugins if name.startswith("rwf")])
    return [name for names in found.values() for name in names]


def on_scheduler(client):
    scheduler = client.cluster.scheduler
    return [name for name in (*scheduler.plugins, *scheduler.worker_plugins) if "rwf" in name] + list(scheduler.tasks)


@pytest.mark.parametrize("case", METHODS)
def test_workers_make_the_draws_of_a_local_run(client, case):
    data, keywords = request(case)
    expected = rwf.run(data, **keywords, draws=70)
    assert_same_draws(rwf.run(data, **keywords, draws=70, chunk_size=9, scheduler=client), expected)


def test_an_address_serves_and_the_work_is_shared_bounded_and_cleared_away(client, tmp_path, monkeypatch):
    from rwf.execution.distributed import DaskWorkers, Shipment

    pending, shipped, submit = [], [], DaskWorkers.submit
    monkeypatch.setattr(DaskWorkers, "submit", lambda self, *a: pending.append(len(self._pending)) or submit(self, *a))
    monkeypatch.setattr("rwf.execution.distributed.Shipment", lambda *a: shipped.append(a) or Shipment(*a))
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    address = client.scheduler.address.removeprefix("tcp://")
    fit = rwf.run(blobs(), draws=200, seed=1, chunk_size=5, scheduler=address, out=tmp_path / "store")
    assert_same_draws(fit, rwf.run(blobs(), draws=200, seed=1))
    after = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert all(after[worker] > before[worker] for worker in before)
    assert len(shipped) == 1
    assert len(pending) >= 40
    assert max(pending) <= 4
    wait_until(lambda: not shipments(client) and not on_scheduler(client))


def test_draws_that_have_arrived_outlive_their_copy_on_the_worker(client, monkeypatch):
    gather, lost = client._gather, []

    async def gather_then_lose(futures, *arguments, **keywords):
        result = await gather(futures, *arguments, **keywords)
        for future in distributed.futures_of(futures):
            client.futures[future.key].lose()  # as the scheduler reports when a worker dies
            lost.append(future.key)
        return result

    monkeypatch.setattr(client, "_gather", gather_then_lose)
    assert_same_draws(rwf.run(blobs(), draws=20, seed=1, scheduler=client), rwf.run(blobs(), draws=20, seed=1))
    assert lost


def test_a_fetch_that_fails_ends_the_run(client, monkeypatch):
    async def cut_off(*arguments, **keywords):
        raise distributed.comm.CommClosedError

    monkeypatch.setattr(client, "_gather", cut_off)
    with pytest.raises(rwf.InputError, match="scheduler went away"):
        rwf.run(blobs(), draws=20, seed=1, scheduler=client)


def test_a_worker_killed_half_way_changes_nothing(client, tmp_path):
    keywords = {"draws": 1500, "seed": 1, "chunk_size": 5}
    expected, victim = rwf.run(blobs(), **keywords), min(client.run(os.getpid).values())
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(rwf.run, blobs(), **keywords, scheduler=client, out=tmp_path / "store")
        wait_until(lambda: draws_done(tmp_path / "store") > 0 or running.done())
        os.kill(victim, signal.SIGKILL)
        assert draws_done(tmp_path / "store") < 1500
        assert_same_draws(running.result(600), expected)
    wait_until(lambda: len(set(client.run(os.getpid, on_error="ignore").values()) - {victim}) == 2)


def test_nothing_of_a_killed_client_stays_and_a_worker_without_rwf_starts_meanwhile(tmp_path):
    blobs().to_csv(table := tmp_path / "table.csv", index=False)
    (tmp_path / "rwf.py").write_text("raise ImportError('there is no rwf here')")
    with cluster_of(1, processes=False, protocol="tcp") as client:
        address = client.scheduler.address
        words = command("run", table, "--out", tmp_path / "store", "--draws", 10**7, "--scheduler", address)
        bare = [sys.executable, "-m", "dask", "worker", address, "--host=127.0.0.1", "--no-dashboard", "--no-nanny"]
        bare += ["--nthreads=1", "--dashboard-address=127.0.0.1:0"]
        with started(words) as process:
            wait_until(lambda: draws_done(tmp_path / "store") > 0, process)
            process.send_signal(signal.SIGSTOP)
            with started(bare, cwd=tmp_path) as worker:
                wait_until(lambda: len(client.nthreads()) == 2 and len(shipments(client)) == 2, worker)
                process.kill()
                wait_until(lambda: not shipments(client) and not on_scheduler(client), worker)


@dataclass
class Sleeper(Sampler):
    def draw(self, batch, stop):
        time.sleep(0.05 * batch.count)
        return {"objective": np.zeros(batch.count)}


@pytest.mark.parametrize("chains", [1, 4])
def test_an_adaptive_cluster_grows_to_its_maximum(chains, monkeypatch):
    from rwf.execution.distributed import connect

    class Grown(Exception):
        pass

    def append(chain, draws):
        if len(client.nthreads()) == 4:
            raise Grown

    monkeypatch.setattr("rwf.execution.distributed._RECOUNT_SECONDS", 0.1)
    sink = SimpleNamespace(done=[0] * chains, append=append, flush_if_due=lambda: None)
    with cluster_of(0, processes=False, protocol="tcp") as client:
        client.cluster.adapt(minimum=0, maximum=4, interval="100ms")
        with pytest.raises(Grown), connect(client, None) as workers:
            run_batches(Sleeper(), chains > 1, 1200 // chains, 5, workers, sink, Progress())
        wait_until(lambda: not on_scheduler(client))


def test_a_weight_scheme_and_an_engine_of_a_script_travel_too(client):
    class Halves(rwf.plugin.WeightScheme):
        name = "halves"

        def draw(self, rng, count):
            return rng.choice([0.5, 1.5], count)

    class Mine(type(build_config({}).engine)):
        name = "mine"

    keywords = {"engine": Mine(weights=Halves()), "draws": 9, "seed": 1}
    assert_same_draws(rwf.run(blobs(), **keywords, scheduler=client), rwf.run(blobs(), **keywords))


def test_installed_plugins_of_every_kind_are_asked_of_workers(monkeypatch):
    config = build_config({})

    class Installed(type(config.engine)):
        name = "installed"

    class Plugin:
        @rwf.plugin.hookimpl
        def rwf_engines(self):
            return [Installed]

    monkeypatch.setattr(registry(), "plugins", [(Plugin(), "theirs 1.0")])
    parts = [config.loss, config.prior, Installed(), config.engine.scheme]
    needs = needs_of([*map(type, parts), *registry().items("family")[:1]])
    assert {what.split()[0] for what in needs} >= {"rwf", "loss", "prior", "engine", "weights"}
    assert shortfalls(needs) == []
    assert shortfalls({"family 'odd'": "odd 1.0"}) == ["lacks the family 'odd', of odd 1.0"]


@contextmanager
def installed(folder, version, client=None, worker=None):
    """A distribution with one prior, seen by this process or else by one worker."""
    base = type(build_config({}).prior).__name__
    (info := folder / f"copied-{version}.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: copied\nVersion: {version}\n")
    (info / "entry_points.txt").write_text("[rwf]\ncopied = copied_plugin\n")
    (folder / "copied_plugin.py").write_text(PLUGIN.format(base=base))

    def switch(on, path=str(folder)):
        sys.path.insert(0, path) if on else sys.path.remove(path)
        sys.modules.pop("copied_plugin", None)
        importlib.invalidate_caches()
        importlib.import_module("rwf.plugin.registry").registry.cache_clear()

    apply = (lambda on: client.run(switch, on, workers=[worker])) if client else switch
    apply(True)
    try:
        yield
    finally:
        apply(False)


def test_a_worker_without_the_plugin_or_with_another_is_named_before_work_starts(client, tmp_path):
    one, other = sorted(client.nthreads())
    keywords = {"prior": "copied", "draws": 5, "seed": 1}

    def run():
        return rwf.run(blobs(), **keywords, scheduler=client, out=tmp_path / "store")

    with installed(tmp_path / "here", "1.0"), installed(tmp_path / "one", "1.0", client, one):
        with pytest.raises(rwf.PluginError, match=f"{other} lacks the prior 'copied', of copied 1.0"):
            run()
        with (
            installed(tmp_path / "newer", "2.0", client, other),
            pytest.raises(rwf.PluginError, match=f"{other} has the prior 'copied' of copied 2.0.*not copied 1.0"),
        ):
            run()
        with installed(tmp_path / "same", "1.0", client, other):
            source = tmp_path / "same/copied_plugin.py"
            text = source.read_text()
            source.write_text(f"{text}\nEDITED = True\n")
            with pytest.raises(rwf.PluginError, match=rf"{other} has .* of copied 1.0 \(source"):
                run()
            assert not (tmp_path / "store").exists()
            source.write_text(text)
            assert_same_draws(run(), rwf.run(blobs(), **keywords))


@pytest.mark.parametrize(
    ("change", "message"),
    [("rwf.__version__ = '0.0.1'", "has rwf 0.0.1, not"), ("sys.modules['rwf'] = None", "cannot")],
)
def test_a_worker_with_another_rwf_or_none_is_named(client, change, message):
    worker, opening = min(client.nthreads()), "import sys, builtins; rwf = builtins.kept = getattr(builtins, 'kept', 0)"

    def on_worker(code):
        client.run(lambda: exec(f"{opening} or __import__('rwf'); {code}"), workers=[worker])

    on_worker(change)
    try:
        with pytest.raises(rwf.PluginError, match=f"{worker} {message}"):
            rwf.run(blobs(), scheduler=client)
    finally:
        on_worker(f"sys.modules['rwf'] = rwf; rwf.__version__ = {rwf.__version__!r}")


def test_a_plugin_that_is_not_installed_anywhere_travels_with_the_data(client):
    class Local(registry().find("loss", "poisson")):
        name = "local"

    keywords = {"method": "k-means", "loss": Local(), "clusters": 2, "draws": 9, "seed": 1}
    assert_same_draws(rwf.run(blobs().abs(), **keywords, scheduler=client), rwf.run(blobs().abs(), **keywords))


@pytest.mark.parametrize("listening", [False, True], ids=["refusing", "silent"])
def test_an_unreachable_scheduler_is_an_error(tmp_path, monkeypatch, listening):
    monkeypatch.setattr("rwf.execution.distributed.CONNECT_SECONDS", 1)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(rwf.InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            rwf.run(blobs(), scheduler=address, out=tmp_path / "store")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("scheduler", ["", 8786, "nonsense://127.0.0.1"])
def test_what_is_no_scheduler_is_refused(scheduler):
    with pytest.raises(rwf.InputError, match="address"):
        rwf.run(blobs(), scheduler=scheduler)


def test_a_scheduler_without_workers_is_waited_for_and_a_late_worker_gets_the_data(monkeypatch):
    monkeypatch.setattr("rwf.execution.distributed.FIRST_WORKER_SECONDS", 0.2)
    with cluster_of(0, processes=False, protocol="tcp") as client, ThreadPoolExecutor(1) as pool:
        with pytest.raises(rwf.InputError, match="No worker joined"):
            rwf.run(blobs(), scheduler=client.scheduler.address)
        running = pool.submit(rwf.run, blobs(), draws=9, seed=1, scheduler=client)
        wait_until(lambda: client.cluster.scheduler.tasks or running.done())
        client.cluster.scale(1)
        assert_same_draws(running.result(600), rwf.run(blobs(), draws=9, seed=1))


def test_a_scheduler_that_goes_away_leaves_a_store_to_resume(tmp_path):
    store, outcome = tmp_path / "store", []

    def run(address):
        try:
            rwf.run(blobs(), draws=10**6, seed=1, chunk_size=5, scheduler=address, out=store)
        except rwf.InputError as error:
            outcome.append(str(error))

    with cluster_of(1, processes=False, protocol="tcp") as client:
        thread = threading.Thread(target=run, args=[client.scheduler.address], daemon=True)
        thread.start()
        wait_until(lambda: draws_done(store) > 0 or not thread.is_alive())
    thread.join(200)
    assert "scheduler went away" in outcome[0]
    draws = draws_done(store) + 7
    assert_same_draws(rwf.run(blobs(), draws=draws, out=store, resume=True), rwf.run(blobs(), draws=draws, seed=1))


def test_a_local_cluster_listens_on_loopback_only_and_ends_with_ctrl_c(tmp_path):
    blobs().to_csv(table := tmp_path / "table.csv", index=False)
    store = tmp_path / "store"
    words = command("run", table, "--out", store, "--draws", 10**7, "--seed", 1, "--scheduler", "local", "--threads", 2)
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with started(words, **options) as process:
        wait_until(lambda: draws_done(store) > 0, process)
        family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
        ports = [port for member in family for port in member.net_connections() if port.status == psutil.CONN_LISTEN]
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        message = process.communicate(timeout=200)[1]
    assert {port.laddr.ip for port in ports} == {"127.0.0.1"}
    assert "--scheduler local --threads 2 --resume" in message
    assert "Traceback" not in message
    psutil.wait_procs(family, timeout=5)
    assert not [member for member in family if member.is_running() and member.status() != psutil.STATUS_ZOMBIE]
    fit = rwf.open(store)
    assert_first_draws(fit.isel(draw=slice(50)), rwf.run(table, draws=50, seed=1))
